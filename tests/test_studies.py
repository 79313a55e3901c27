"""Each study's scenario runs on a small invented country whose files have the published columns."""

import csv
import json
import shutil
import tomllib

import numpy as np
import pytest
import shapely
from programs import ROOT

from fem_epi.cli.main import main
from fem_epi.fitting.detections import search, trials

STEP = 0.7  # degrees between the places, which lie in two rows from the study's first outbreak eastwards
FIRST_SEEN = {
    "spain": [2004, 2007, 2009, 2010, 2015, 2014, 2021, ""],
    "china": [f"2020-01-{day}" for day in (20, 24, 25, 27, 26, 30, 31)] + [""],
    "italy": [f"2020-03-{day:02}" for day in (1, 5, 6, 10, 9, 12, 8, 15)],
}


def write_table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def write_shapes(path, shapes, columns):
    features = [
        {"type": "Feature", "properties": columns(number), "geometry": shape.__geo_interface__}
        for number, shape in enumerate(shapes, 1)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def invent(folder, origin, first_seen):
    """The files of all three studies."""
    places = origin + STEP * np.array([divmod(place, 2) for place in range(8)])
    squares = shapely.box(*(places - STEP / 2).T, *(places + STEP / 2).T)
    write_shapes(folder / "outline.geojson", [shapely.envelope(shapely.multipolygons(squares))], lambda _: {})
    for name in ("roads", "motorways_connected"):
        road = shapely.LineString(places[[0, 6]])
        write_shapes(folder / f"{name}.geojson", [road], lambda _: {"type": "Major Highway"})
    write_shapes(
        folder / "districts.geojson", squares, lambda n: {"id": n, "name": f"D{n}", "min_temp_c": 2 - n}
    )
    write_shapes(
        folder / "provinces.geojson", squares, lambda n: {"prov_istat_code_num": n, "prov_name": f"P{n}"}
    )
    towns = [(n, f"T{n}", *place, 2_000_000 // n) for n, place in enumerate(places, 1)]
    for name in ("population", "population_municipalities", "cities"):
        write_table(folder / f"{name}.csv", "id,name,lon,lat,population", towns)
    for name, people in (("wuhan_outflow", "phones"), ("commuting", "people_per_day")):
        links = [(1, n, 40_000 // n**2) for n in range(2, 9)]
        write_table(folder / f"{name}.csv", f"origin,destination,{people}", links)
    rows = [(n, seen, 1 + n % 2) for n, seen in enumerate(first_seen, 1)]
    write_table(folder / "arrivals.csv", "id,first_seen,block", rows)


@pytest.mark.parametrize("country", FIRST_SEEN)
def test_a_study_scores_every_region_and_says_whether_the_roads_help(country, tmp_path, monkeypatch, capsys):
    scenario = shutil.copy(ROOT / "demos" / "studies" / f"{country}.toml", tmp_path)
    settings = tomllib.loads((tmp_path / f"{country}.toml").read_text("utf-8"))
    origin = settings["initial"]["outbreaks"][0]["at"]
    invent(tmp_path, np.array([origin["lon"], origin["lat"]]), FIRST_SEEN[country])
    # The search has tests of its own, and is cut short here.
    monkeypatch.setattr(trials, "_RUNS_PER_PARAMETER", 2)
    monkeypatch.setattr(search, "MAX_STEPS", 0)
    quick = ("fit.starts=1", "output.pictures=false", "solver.degree=1", "solver.tolerance=0.05")
    assert main(["fit", scenario, "-o", str(tmp_path / "out"), *(f"--set={key}" for key in quick)]) == 0

    rows = list(csv.DictReader((tmp_path / "out" / "left_out.csv").read_text().splitlines()))
    assert [bool(row["observed"]) for row in rows] == [bool(seen) for seen in FIRST_SEEN[country]]
    assert len({row["predicted"] for row in rows}) > 2
    facts = json.loads((tmp_path / "out" / "fit.json").read_text())
    assert list(facts["parameters"]) == list(settings["fit"]["parameters"])
    assert set(facts["left_out"]["comparisons"]) == {"without roads", "regression", "distance line"}
    assert "The roads" in capsys.readouterr().out
