"""A scenario's text, --set and paths."""

import datetime as dt
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_epi.errors import InputError
from fem_epi.scenario.document import MAX_BYTES, read_document

TEXT = """# Forlì
[domain]
roads = "roads.geojson"
[initial]
S = 'data\\people.csv'
outbreaks = [{ at = { lon = 9.7, lat = 45.2 }, cases = 10 }]
[output]
every = 1
"""


def read(folder, text=TEXT, *settings, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return read_document(folder / "s.toml", settings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_from_any_editor_reads_the_same(tmp_path, encoding, line_end):
    assert read(tmp_path, TEXT.replace("\n", line_end), encoding=encoding) == read(tmp_path)


def test_paths_are_relative_to_the_scenario_with_either_slash(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "people.csv").touch()
    document = read(tmp_path)
    assert document["domain"]["roads"] == str(tmp_path.resolve() / "roads.geojson")
    assert document["initial"]["S"] == {"file": str(tmp_path.resolve() / "data" / "people.csv")}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2", 2),
        (".5", 0.5),
        ("false", False),
        ("2020-03-01", dt.date(2020, 3, 1)),
        ("[1, 2]", [1, 2]),
        ("frequency", "frequency"),
        ("where(t >= 3, 1, 2)", "where(t >= 3, 1, 2)"),
    ],
)
def test_set_reads_toml_values_and_bare_text(tmp_path, text, value):
    assert read(tmp_path, TEXT, f"model.key={text}")["model"]["key"] == value


def test_set_reaches_into_lists_adds_to_them_and_removes(tmp_path):
    settings = ("initial.outbreaks.0.at.lon=1", "initial.outbreaks[0].cases=2", "interventions.0.start=3")
    document = read(tmp_path, TEXT, *settings, "output.every=none", 'fit.parameters."model.recovery"=[1, 2]')
    assert document["initial"]["outbreaks"] == [{"at": {"lon": 1, "lat": 45.2}, "cases": 2}]
    assert document["interventions"] == [{"start": 3}]
    assert document["output"] == {}
    assert document["fit"] == {"parameters": {"model.recovery": [1, 2]}}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("output.every", "gives no value"),
        ("output.every=", "gives no value"),
        ("initial.outbreaks.3.cases=1", "list of 1"),
        ("output.every.day=1", "single value"),
        ("output..every=1", "not a key's path"),
        ("output.times=[1,", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_refused(tmp_path, setting, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, TEXT, setting)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("size = 0,5", "with a point"),
        ("kind = map", "in quotes"),
        ("kind = \u201cmap\u201d", "straight quotes"),
        ('roads = "C:\\Users\\me"', "Write paths with /"),
        ("a = 1\na = 2", "once"),
        ("format = 2", "reads format 1"),
        pytest.param("a = " + "9" * 400, "too large", id="digits"),
        pytest.param("a = " + "[" * 5000, "nested", id="brackets"),
        pytest.param("a" + ".a" * 100_000 + " = 1", "nested", id="dots"),
        pytest.param("#" * (MAX_BYTES + 1), "limit", id="size"),
    ],
)
def test_bad_text_is_refused_with_its_cure(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text + "\n")


def test_a_line_of_dots_in_a_comment_is_no_key(tmp_path):
    assert read(tmp_path, "# " + ". " * 80 + "\n") == {}


@given(st.text("ab01.=[]{}\"' ,\n-", max_size=30))
def test_any_setting_is_read_or_refused(tmp_path, setting):
    with suppress(InputError):
        read(tmp_path, TEXT, setting)
