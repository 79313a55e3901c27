"""The pages say what the results say, work in a real browser, and keep users' text as text."""

import base64
import json
import re
import zlib
from dataclasses import replace

import numpy as np
import pytest
import shapely
from browser import opened
from maps import map_of, write_features
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import fem_epi as fe
from fem_epi.simulation.overview import draw_overview
from fem_epi.simulation.report_page import write_run_report

ODD = "</script><img src=x onerror=\"document.title='run'\"> <!-- $\\frac$ & 東京"
RATES = {"transmission": 2, "recovery": 1, "diffusion": 1}


def simulated(folder):
    """A road along the top, and an outbreak in the top left corner."""
    return fe.simulate(
        fe.SIRT(**RATES, road_diffusion=5, road_entry=1, road_exit=1),
        fe.box((0, 24), (0, 12), size=1.5, roads=[[(0, 11), (24, 11)]]),
        fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(4, 9), cases=2, radius=2)]),
        "2020-02-09",
        start="2020-02-01",
        interventions=[fe.Intervention(start="2020-02-06", multiply={"transmission": 0.25})],
        output=fe.Output(every=1, probes={ODD: (8, 6)}, fields=False),
        folder=folder,
    )


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    result = simulated(tmp_path_factory.mktemp("run"))
    halved = {name: values / 2 for name, values in result.totals.items()}
    regions, names = {"1": halved, "2": result.totals}, {"1": "Half", "2": ODD}
    return replace(result, regions=regions, region_names=names, summary=result.summary | {"warnings": [ODD]})


@pytest.fixture
def page(result, tmp_path):
    write_run_report(tmp_path / "report.html", result)
    return tmp_path / "report.html"


def widgets(page, kind):
    pattern = rf'<div class="{kind}"><script type="application/json">(.*?)</script>'
    return [json.loads(text) for text in re.findall(pattern, page.read_text(encoding="utf-8"))]


def test_the_answer_gives_the_runs_own_numbers_and_dates(result, page):
    text = page.read_text(encoding="utf-8")
    assert f"By 2020-02-09 the model gives {result.totals['infections'][-1]:.4g} new infections" in text
    assert "in a population of 290 " in text
    assert f"highest on 2020-02-06, with {result.totals['I'][5] + result.totals['T'][5]:.4g}," in text
    assert "From 2020-02-06, transmission is multiplied by 0.25." in text
    assert "S_t = " in text
    assert "T_t = " in text
    assert "Roads are ignored" not in text


def test_the_maps_colours_add_up_to_the_head_count_at_every_time(result, page):
    (player,) = widgets(page, "player")
    layer = next(layer for layer in player["layers"] if layer["name"] == "R")
    levels = np.frombuffer(zlib.decompress(base64.b64decode(layer["levels"])), np.uint8).reshape(9, -1)
    levels = levels.cumsum(axis=0, dtype=np.uint8)
    density = layer["low"] + (levels - 1) / 254 * (layer["high"] - layer["low"])
    assert 24 * 12 * density.mean(axis=1) == pytest.approx(result.totals["R"], rel=0.02, abs=0.3)


def test_thousands_of_regions_keep_the_page_small_and_it_says_what_it_leaves_out(result, tmp_path):
    write_run_report(
        tmp_path / "many.html", replace(result, regions=dict.fromkeys(range(6000), result.totals))
    )
    assert (tmp_path / "many.html").stat().st_size < 5e6
    assert re.search(r"The first \d+ of 6000; the CSV", (tmp_path / "many.html").read_text(encoding="utf-8"))


def test_a_run_on_a_line_without_any_infection_says_so(tmp_path):
    fe.simulate(fe.SIR(**RATES), fe.box((0, 5), size=1), fe.Initial(S=1), 1, folder=tmp_path)
    assert "Nobody is infected" in (tmp_path / "report.html").read_text(encoding="utf-8")
    profiles = widgets(tmp_path / "report.html", "chart")[0]["groups"]
    assert {curve["name"]: set(curve["y"]) for curve in profiles[0]["curves"]}["S"] == {1}


@pytest.mark.parallel
def test_the_overview_and_the_map_have_no_gap_where_ranks_meet(folder, comm):
    simulated(folder)
    (player,) = widgets(folder / "report.html", "player")
    assert set(zlib.decompress(base64.b64decode(player["inside"]))) == {1}
    assert np.abs(np.diff(np.reshape(player["segments"], (-1, 2, 2))[:, :, 0])).sum() == pytest.approx(
        1, 1e-3
    )
    assert np.asarray(Image.open(folder / "overview.png")).std() > 20


def test_a_name_that_looks_like_mathematics_is_drawn_as_it_is(result, tmp_path):
    draw_overview(
        tmp_path / "overview.png", replace(result, totals=result.totals | {ODD: result.totals["S"]})
    )
    assert Image.open(tmp_path / "overview.png").size[0] > 1000


@pytest.mark.slow
def test_in_a_browser_the_map_plays_the_curves_switch_and_names_stay_text(result, page):
    with opened(page) as browser:

        def find(selector):
            return browser.find_element("css selector", selector)

        def value_at(x, y):
            canvas = find(".player canvas")
            place = browser.execute_script(
                "return arguments[0].map.place(...arguments[1])", find(".player"), [x / 24, y / 12]
            )
            right, down = place[0] - canvas.size["width"] / 2, place[1] - canvas.size["height"] / 2
            ActionChains(browser).move_to_element_with_offset(canvas, int(right), int(down)).perform()
            return float(find(".player .readout").text.rpartition(" ")[2])

        def picture():
            return browser.execute_script("return arguments[0].toDataURL()", find(".player canvas"))

        find(".player input[type=range]").send_keys(Keys.HOME)
        assert find(".player output").text == "2020-02-01"
        assert value_at(4, 9) > 0.05 > 0.005 > max(value_at(4, 3), value_at(20, 9))
        first = picture()
        find(".player button").click()
        WebDriverWait(browser, 60).until(lambda _: find(".player output").text == "2020-02-09")
        assert find(".player button").text == "Play"
        assert picture() != first
        Select(find(".player select")).select_by_visible_text("S")
        assert value_at(10, 7) == pytest.approx(result.at((10, 7))["S"], abs=0.02)

        regions = browser.find_elements("css selector", ".chart")[1]
        choice = Select(regions.find_element("tag name", "select"))
        assert [option.text for option in choice.options] == [f"{ODD} (2)", "Half (1)"]
        whole = regions.find_element("tag name", "svg").text
        choice.select_by_index(1)
        assert regions.find_element("tag name", "svg").text != whole
        for box in regions.find_elements("tag name", "input"):
            box.click()
        assert "NaN" not in regions.find_element("tag name", "svg").get_attribute("outerHTML")
        assert find(".warnings li").text == ODD
        assert ODD in find("#answer").text
        assert (browser.title, browser.execute_script("return document.images.length")) == (
            "Simulated epidemic",
            0,
        )


@pytest.mark.slow
def test_on_a_phone_the_page_fits_its_text_is_readable_and_the_slider_answers_a_touch(tmp_path):
    rows = [{"name": "<img src=x> $x$"}, {"name": "A" * 200}]
    regions = write_features(
        tmp_path / "two.geojson", [shapely.box(0, 0, 60, 40), shapely.box(0, 40, 60, 80)], rows
    )
    fe.simulate(
        fe.SIR(transmission=2, recovery=1, diffusion=30),
        map_of(tmp_path, region=[shapely.box(0, 0, 60, 80)], size=14),
        fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(10, 10), cases=5, radius=14)]),
        8,
        output=fe.Output(every=1, regions=fe.Regions(**regions), fields=False),
        folder=tmp_path,
    )
    with opened(tmp_path / "report.html") as browser:
        phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        browser.refresh()
        slider = browser.find_element("css selector", ".player input[type=range]")
        assert browser.execute_script("return document.documentElement.scrollWidth") == 360
        assert slider.size["width"] > 100
        assert min(text.size["height"] for text in browser.find_elements("css selector", "svg text")) >= 12
        labels = browser.execute_script("return document.querySelector('.player').map.labels")
        assert {label["text"] for label in labels} == {"10 km", "<img src=x> $x$", "A" * 27 + "…"}
        assert all(0 <= label["x"] - label["half"] < label["x"] + label["half"] <= 360 for label in labels)
        box = browser.execute_script(
            "arguments[0].scrollIntoView(); return arguments[0].getBoundingClientRect()", slider
        )
        point = {"x": box["right"] - 4, "y": box["top"] + box["height"] / 2}
        for kind, points in (("touchStart", [point]), ("touchEnd", [])):
            browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        clock = browser.find_element("css selector", ".player output")
        WebDriverWait(browser, 30).until(lambda _: clock.text == "t = 8")
        assert browser.execute_script("return document.images.length") == 0
