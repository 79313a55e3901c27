"""Printed maps and films: true scale bars, names that stay text and cover nothing, and true colours."""

import subprocess
import sys
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from maps import map_of, write_features
from matplotlib import colormaps
from PIL import Image, ImageSequence

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.fem.nodes import nodes_of
from fem_epi.report.base_map import BaseMap, base_map
from fem_epi.report.lettering import lettering
from fem_epi.report.maps import draw_base, map_figure, paint_regions
from fem_epi.report.palette import RAMPS, ramp
from fem_epi.report.raster import Raster
from fem_epi.report.sketch import Sketch
from fem_epi.report.sketched_map import SketchedMap
from fem_epi.results.contours import isochrones_of, round_times
from fem_epi.results.settings import ffmpeg
from fem_epi.simulation.final_files import write_final_files

ODD = r"$\frac$ <b>& Łódź"
LAND = shapely.box(0, 0, 120, 80) - shapely.box(80, 20, 110, 50)
CORE = shapely.box(20, 25, 50, 55)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """One region surrounds the other, and there is a lake."""
    folder = tmp_path_factory.mktemp("map")
    rows = [{"id": "ring", "name": "Ring"}, {"id": "core", "name": ODD}]
    regions = write_features(folder / "regions.geojson", [shapely.box(0, 0, 70, 80) - CORE, CORE], rows)
    return fe.simulate(
        fe.SIR(transmission=2, recovery=1, diffusion=30),
        map_of(folder, region=[LAND], size=14),
        fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(10, 10), cases=5, radius=14)]),
        8,
        start="2020-02-01",
        output=fe.Output(
            times=[1, 2, 6], regions=fe.Regions(**regions), fields=False, pictures=False, film=True
        ),
        folder=folder,
    ), folder


def test_a_printed_map_keeps_names_as_text_and_has_its_scale_units_and_isochrones(result, tmp_path):
    figure = result[0].plot("arrival_time")
    for ending in ("svg", "pdf"):
        figure.savefig(tmp_path / f"map.{ending}", dpi=40)
    texts = {text.text for text in ElementTree.parse(tmp_path / "map.svg").iterfind(".//{*}text")}
    assert {ODD, "Ring", "20 km", "days since 2020-02-01", "4 Feb", "6 Feb"} <= texts
    assert b"/FontFile2" in (tmp_path / "map.pdf").read_bytes()  # TrueType: journals refuse Type 3


@pytest.mark.parametrize("borders", [True, False])
def test_a_name_lies_in_its_own_region_even_if_its_centre_does_not(result, borders):
    system = result[0].system
    places = dict(base_map(system.field, system.problem.regions, borders=borders).names)
    assert shapely.contains_xy(CORE, *places[ODD])
    assert not shapely.contains_xy(CORE.buffer(-3), *places["Ring"])


def test_each_region_has_the_colour_of_its_value_and_a_lake_has_none(result, tmp_path):
    base = result[0].base_map
    figure, axes = map_figure(base, "Errors")
    paint_regions(axes, base, {"core": 1.0}, limits=(0, 4))
    draw_base(axes, base)
    figure.savefig(tmp_path / "map.png", dpi="figure")
    image = np.asarray(Image.open(tmp_path / "map.png"), int)[::-1, :, :3]
    core, ring, lake = (
        image[y, x] for x, y in axes.transData.transform([(25, 30), (5, 70), (95, 35)]).astype(int)
    )
    assert core == pytest.approx(255 * np.array(colormaps["viridis"](0.25)[:3]), abs=2)
    assert (list(ring), list(lake)) == ([217] * 3, [255] * 3)


def test_a_sketch_has_the_colour_of_the_value_at_each_place(result):
    nodes, sketch = result[0].system.field, Sketch(240, 160)
    raster = Raster(nodes.space, 5000)
    panel = SketchedMap(sketch, np.array([(0, 0), (240, 160)]), result[0].base_map, raster)
    panel.paint(raster.sample(nodes.spread(nodes.x @ [1, 2])), "viridis", (0, 300, False))
    image = np.asarray(sketch.image(), int)[::-1]
    for x, y in ((5, 5), (30, 70), (115, 60), (79, 35)):
        expected = 255 * np.array(colormaps["viridis"]((x + 2 * y) / 300)[:3])
        assert image[2 * y, 2 * x] == pytest.approx(expected, abs=8)
    assert list(image[70, 190]) == [255] * 3


@given(
    st.lists(st.tuples(st.text("Wi é", min_size=1), st.floats(0, 1), st.floats(0, 1)), max_size=60),
    st.floats(-2, 4),
)
def test_no_label_covers_another_and_the_scale_bar_is_true_at_any_scale(names, power):
    bounds, frame = np.array([(0, 0), (3, 2)]) * 10**power, np.array([(50, 20), (650, 420)])
    places = [(name, bounds[1] * (x, y)) for name, x, y in names]
    base = BaseMap(bounds, True, shapely.box(*bounds.ravel()), shapely.MultiLineString(), {}, places)
    letters = lettering(base, [], bounds, frame, 12)
    boxes = [shapely.box(*label.box) for label in letters.labels]
    assert not any(one.intersects(other) for one, other in combinations(boxes, 2))
    assert shapely.box(*frame.ravel()).buffer(1e-6).contains(shapely.union_all(boxes))
    number, unit = letters.labels[0].text.replace(",", "").split()
    assert np.ptp(letters.bar[:, 0]) / 600 * bounds[1, 0] == pytest.approx(
        float(number) / {"km": 1, "m": 1000}[unit]
    )


@pytest.mark.parallel
def test_the_isochrones_of_a_cone_are_closed_circles(comm):
    nodes = nodes_of(fe.box((-5, 5), (-5, 5), size=0.8), 2)
    isochrones = isochrones_of(nodes, np.hypot(*nodes.x.T), Calendar())
    if comm.rank == 0:
        for isochrone in [isochrone for isochrone in isochrones if 1 < isochrone.time < 5]:
            (ring,) = isochrone.lines.geoms
            assert ring.is_closed
            assert shapely.Polygon(ring).area == pytest.approx(np.pi * isochrone.time**2, rel=0.02)
        assert {"2", "4"} <= {isochrone.label for isochrone in isochrones}


@pytest.mark.parametrize(
    ("unit", "end", "label", "time"),
    [("day", 30, "11 Feb", 10), ("week", 26, "Apr 2020", 60 / 7), ("year", 12, "2024", 1430 / 365.25)],
)
def test_dated_levels_fall_on_the_start_of_what_they_name(unit, end, label, time):
    times = {text: at for at, text in round_times(0, end, 6, Calendar.of("2020-02-01", unit)).items()}
    assert times[label] == pytest.approx(time)
    assert 4 <= len(times) <= 9


@pytest.mark.parametrize("name", RAMPS)
def test_a_ramp_is_matplotlibs_and_reads_in_grey(name):
    colours = ramp(name, 33).astype(float)
    assert colours == pytest.approx(colormaps[name](np.linspace(0, 1, 33), bytes=True)[:, :3], abs=6)
    assert len(set(np.sign(np.diff((colours / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722])))) == 1


def test_the_film_runs_at_the_pace_of_the_models_time_and_the_front_moves_east(result):
    with Image.open(result[1] / "film.gif") as film:
        frames = [
            (frame.info["duration"], np.asarray(frame.convert("RGB"), int))
            for frame in ImageSequence.Iterator(film)
        ]
    assert [duration for duration, _ in frames[:-1]] == [200, 200, 800, 400]
    reds = [np.nonzero(image[60:500, :, 0] - image[60:500, :, 1] > 120)[1].mean() for _, image in frames]
    assert reds[-1] > reds[1] + 80
    assert list(frames[-1][1][0, 0]) == [255] * 3


@pytest.mark.slow
def test_a_scenarios_maps_and_mp4_are_written_and_ffmpeg_reads_the_film_back(result, tmp_path):
    try:
        program = ffmpeg()
    except fe.InputError:
        pytest.skip("ffmpeg is not installed")
    write_final_files(tmp_path, result[0], fe.Output(pictures=False, maps="svg", film="mp4"))
    names = {path.name for path in (tmp_path / "maps").iterdir()}
    assert names == {"infections.svg", "attack_rate.svg", "arrival_time.svg", "peak_time.svg"}
    subprocess.run(
        [program, "-nostdin", "-i", tmp_path / "film.mp4", "-r", "1", tmp_path / "%d.png"], check=True
    )
    with Image.open(result[1] / "film.gif") as film:
        film.seek(film.n_frames - 1)
        last = np.asarray(Image.open(max(tmp_path.glob("*.png"))), float)
        assert np.abs(last - np.asarray(film.convert("RGB"))).mean() < 4


@pytest.mark.parametrize(
    "keys", [{"maps": "eps"}, {"maps": ["pdf", 3]}, {"film": "avi"}, {"film": 1}, {"gis": "yes"}]
)
def test_an_unknown_format_is_refused_at_once(keys):
    with pytest.raises(fe.InputError, match=f"output.{next(iter(keys))} "):
        fe.Output(**keys)


def test_a_plain_run_draws_its_pictures_without_the_heavy_libraries(tmp_path):
    script = """
import sys, fem_epi as fe
model = fe.SIR(transmission=2, recovery=1, diffusion=1)
fe.simulate(model, fe.box((0, 4), (0, 4), size=2), fe.Initial(S=1), 1, folder=".")
print(*{"matplotlib", "pandas", "geopandas", "rasterio", "pyogrio"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""
    assert (tmp_path / "overview.png").exists()
