"""The manual's reference is complete, and its site works without a network."""

import inspect
import re
import sys
from html.parser import HTMLParser

import pytest
from browser import opened
from programs import ROOT, run

import fem_epi as fe
from fem_epi.cli.main import command_line
from fem_epi.cli.result_files import RESULT_FILES
from fem_epi.scenario.models import KINDS, TRAVEL
from fem_epi.scenario.scenario import ARGUMENTS, DOMAINS, TABLES
from fem_epi.scenario.tables import PYTHON_ONLY

CURE = "Run `make docs`, and commit the page."


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def first_column(text):
    return {
        name for cell in re.findall(r"^\| (`.*?`) \|", text, re.M) for name in re.findall("`(.*?)`", cell)
    }


def sources(*packages):
    files = [path for package in packages for path in (ROOT / "fem_epi" / package).rglob("*.py")]
    return "\n".join(path.read_text(encoding="utf-8") for path in files)


def keys_of(name):
    arguments = inspect.signature(getattr(fe, name)).parameters.values()
    return {argument.name for argument in arguments if argument.kind != argument.VAR_KEYWORD} - {*PYTHON_ONLY}


def test_every_scenario_key_is_in_the_reference():
    sections = dict(re.findall(r"^#+ (.*)\n((?:(?!#).*\n)*)", page("scenario.md"), re.M))
    listed = {heading.strip("[]"): first_column(text) for heading, text in sections.items()}
    wanted = {table: set(ARGUMENTS.get(table, ())) for table in TABLES}
    for table, kinds in {"domain": DOMAINS, "model": KINDS, "travel": TRAVEL}.items():
        wanted |= {kind: keys_of(name) - listed[table] for kind, name in kinds.items()}
    top = {"Initial": "initial", "Intervention": "interventions", "Output": "output", "Solver": "solver"}
    for name in set(re.findall(r"\bfe\.([A-Z]\w+)", sources("scenario"))):
        wanted[top.get(name, name)] = keys_of(name)
    assert len(wanted) > 35
    assert wanted.keys() <= listed.keys(), CURE
    assert [(table, key) for table, keys in wanted.items() for key in keys - listed[table]] == [], CURE


def test_every_file_that_the_code_names_is_in_the_reference():
    writers = sources("results", "report", "simulation", "analysis", "fitting", "adjoint", "renewal", "cli")
    named = set(re.findall(r'/ "([\w.]+\.(?:csv|json|png|html|gpkg|tif|gif|mp4|pvd|msh|toml))"', writers))
    known = {file.name for file in RESULT_FILES}
    assert len(named) > 15
    assert named - known <= {"current.json", "scenario.toml"}, "Add it to fem_epi/cli/result_files.py."
    assert known <= first_column(page("results.md")), CURE


def test_every_command_and_option_is_in_the_reference():
    text = page("commands.md")
    for name, command in command_line()._actions[-1].choices.items():
        assert re.search(rf"`(fem-epi )?{name}\b", text), CURE
        for flag in re.findall(r"--[\w-]+", command.format_help()):
            assert any(cell.split()[0] == flag for cell in first_column(text)), f"{flag}: {CURE}"


def test_every_public_name_is_in_the_reference():
    assert {f"fe.{name}" for name in fe.__all__} == first_column(page("python.md")), CURE


def test_every_demo_is_in_the_gallery():
    shown = set(re.findall(r"^\[The code\]\(\.\./(.*)\)$", page("gallery.md"), re.M))
    assert {str(path.relative_to(ROOT)) for path in ROOT.glob("demos/*.py")} <= shown


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    run(sys.executable, "-m", "sphinx", "-W", "-q", "-c", ROOT / "docs/site", ROOT / "docs", folder)
    return folder


class Loads(HTMLParser):
    """The addresses that a page makes a browser load. Links that a reader follows are not among them."""

    def __init__(self, text):
        super().__init__()
        self.addresses = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        names = ("src", "srcset", "data", "poster") + ("href",) * (tag != "a")
        self.addresses += [value for name, value in attributes if name in names]


def check_that_nothing_is_remote(site):
    for path in site.rglob("*"):
        text = path.read_text(encoding="utf-8") if path.suffix in (".html", ".css", ".svg") else ""
        addresses = Loads(text).addresses if path.suffix != ".css" else []
        addresses += re.findall(r"""(?:url\(|@import\s+)["']?([^"')\s]+)""", text)
        for address in addresses:
            if not address.startswith(("#", "data:")):
                assert (path.parent / re.split("[?#]", address)[0]).is_file(), f"{path.name}: {address}"


@pytest.mark.slow
def test_the_site_is_whole_and_works_offline(site):
    check_that_nothing_is_remote(site)
    anchors = set(re.findall(r'id="fem_epi\.(\w+)"', (site / "python.html").read_text(encoding="utf-8")))
    assert anchors == set(fe.__all__)
    with opened(site / "search.html") as browser:
        for term in ("basic reproduction number", "Floquet exponent", "Bloch wave"):
            browser.get(f"{(site / 'search.html').as_uri()}?q={term}")
            assert browser.find_element("css selector", "ul.search a[href^='thresholds.html']")
        phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        for name in ("tutorial", "scenario", "python", "models"):
            browser.get((site / f"{name}.html").as_uri())
            assert browser.execute_script("return document.documentElement.scrollWidth") <= 375, name
        fraction = browser.find_element("css selector", ".equation mfrac")
        above, below = (part.rect for part in fraction.find_elements("xpath", "*"))
        assert above["y"] + above["height"] <= below["y"]
