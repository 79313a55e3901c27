"""Twin experiments: fits to first detections that the model itself made, so that the truth is known."""

import csv
import datetime as dt
import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from fit_problem import SOLVER, domain, initial, model, write_squares

import fem_epi as fe
from fem_epi.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")

TOWNS = np.array([(x, y) for x in range(3, 36, 6) for y in range(3, 24, 6)], float)
TOWNS += np.random.default_rng(0).uniform(-1.5, 1.5, TOWNS.shape)


def seen_times(end, size, *problem, regions, share=False, **settings):
    """From a finely sampled run, so that the fit's own reading of a run is not relied on."""
    output = fe.Output(every=end / 400, regions=regions, fields=False, pictures=False)
    result = fe.simulate(*problem, end, output=output, solver=SOLVER, **settings)
    return np.array(
        [
            np.interp(
                size * (series["S"][0] if share else 1), series["infections"], result.times, right=np.nan
            )
            for series in result.regions.values()
        ]
    )


def write_arrivals(path, cells, blocks):
    rows = [f"{row},{cell},{block}\n" for row, (cell, block) in enumerate(zip(cells, blocks, strict=True), 1)]
    path.write_text("id,first_seen,block\n" + "".join(rows))


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_travel_and_a_covariate_are_recovered_from_dates_of_first_detection(tmp_path):
    towns = [f"{row},{x},{y}\n" for row, (x, y) in enumerate(TOWNS, 1)]
    (tmp_path / "towns.csv").write_text("id,x,y\n" + "".join(towns))
    places, land = fe.Regions(tmp_path / "towns.csv"), fe.box((0, 36), (0, 24), size=3)
    people = fe.Initial(S="1000*(1.5 + sin(x/3))", outbreaks=[fe.Outbreak(at=TOWNS[0], cases=20, radius=2)])

    def twin(k, rate, power):
        rates = {"transmission": "0.35*exp(k*cold)", "recovery": 0.15, "diffusion": 0.01}
        sir = fe.SIR(**rates, parameters={"k": k, "cold": "cos(x/4)*cos(y/5)"}, mixing="frequency")
        return sir, [fe.Trips(places=places, gravity=fe.Gravity(rate=rate, power=power))]

    (sir, travel), start = twin(-0.3, 0.02, 2.0), dt.date(2020, 3, 1)
    times = seen_times(38, 200, sir, land, people, regions=places, travel=travel)
    assert 1 <= np.isnan(times).sum() < 10
    cells = ["" if np.isnan(time) else start + dt.timedelta(np.ceil(time)) for time in times]
    write_arrivals(tmp_path / "arrivals.csv", cells, cells)
    sir, travel = twin(0.2, 0.003, 1.0)
    fit = fe.fit(
        *(sir, land, people),
        fe.Observations(tmp_path / "arrivals.csv", "id", first_seen="first_seen", record_end="2020-04-08"),
        {
            "model.parameters.k": (-0.6, 0.6),
            "travel.0.gravity.rate": (1e-3, 0.1),
            "travel.0.gravity.power": (0.5, 4),
        },
        regions=places,
        start=start,
        travel=travel,
        solver=SOLVER,
        detection_size=200,
    )
    print(fit, f"in {fit.evaluations} runs")
    for estimate, true in zip(fit.parameters.values(), (-0.3, 0.02, 2.0), strict=True):
        assert estimate.value == pytest.approx(true, rel=0.06)
        assert estimate.interval[0] < true < estimate.interval[1]
    assert fit.travel[0].gravity.power == fit.parameters["travel.0.gravity.power"].value
    assert fit.evaluations < 70


def test_a_record_that_outlasts_the_outbreak_by_far_does_not_blur_its_times(tmp_path):
    regions = write_squares(tmp_path / "squares.geojson")
    times = seen_times(20, 500, model(), domain(), initial(), regions=regions)
    write_arrivals(tmp_path / "arrivals.csv", times, times)
    table = fe.Observations(tmp_path / "arrivals.csv", "id", first_seen="first_seen", record_end=2000)
    bounds, until = {"fit.detection_size": (10, 5000)}, np.median(times)
    fit = fe.fit(model(), domain(), initial(), table, bounds, regions=regions, solver=SOLVER, until=until)
    assert fit.parameters["fit.detection_size"].value == pytest.approx(500, rel=0.04)
    assert fit.predicted_arrival == pytest.approx(times, abs=0.1)
    later = next(row for row in fit.scores if row.sample == "later dates")
    assert later.regions == 4 and later.arrival_rmse < 0.1


SCENARIO = """
domain = { kind = "box", x = [0, 24], y = [0, 12], size = 1.5, roads = [[[0, 3], [24, 3]]] }
initial = { S = 1000, outbreaks = [{ at = [3, 5], cases = 20, radius = 2 }] }
time = { start = 2004-01-01, unit = "year" }
output = { regions = "squares.geojson" }
solver = { degree = 1, tolerance = 1e-3 }

[model]
kind = "sirt"
mixing = "frequency"
transmission = 0.9
recovery = 0.3
diffusion = 0.5
road_diffusion = 30
road_entry = 1
road_exit = 1

[fit]
observations = { file = "arrivals.csv", region = "id", first_seen = "first_seen", record_end = 2012-12-31 }
folds = { file = "arrivals.csv", region = "id", column = "block" }
parameters = { "fit.detection_share" = [1e-4, 0.5] }
"""


def test_a_scenario_with_years_and_its_own_blocks_leaves_predictions_that_equal_the_observations(tmp_path):
    regions = write_squares(tmp_path / "squares.geojson", columns=8, rows=4, side=3.0)
    times = seen_times(9, 0.002, model(diffusion=0.5), domain(), initial(), regions=regions, share=True)[:-1]
    cells = ["" if np.isnan(time) else 2004 + int(time) for time in times]
    write_arrivals(tmp_path / "arrivals.csv", cells, ["west"] * 8 + ["middle"] * 12 + ["east"] * 11)
    (tmp_path / "study.toml").write_text(SCENARIO)
    out = tmp_path / "out"
    assert main(["fit", str(tmp_path / "study.toml"), "-o", str(out)]) == 0

    rows, facts = read_rows(out / "left_out.csv"), json.loads((out / "fit.json").read_text())
    assert list(rows[0]) == ["region", "fold", "observed", "predicted"]
    assert [(row["region"], row["fold"]) for row in rows[7:9]] == [("8", "west"), ("9", "middle")]
    assert [not row["observed"] for row in rows] == np.isnan(times).tolist()
    assert 0 < np.isnan(times).sum() < 16
    assert sum(row["predicted"] == row["observed"] for row in rows) >= 26
    assert facts["parameters"]["fit.detection_share"]["value"] == pytest.approx(0.002, rel=0.1)
    observed, predicted = (
        np.array([float(row[name] or facts["record_end"] + 1) for row in rows])
        for name in ("observed", "predicted")
    )
    scores = {
        row["model"]: row["arrival_rmse"] for row in facts["scores"] if row["sample"] == "left-out regions"
    }
    assert scores["model"] == pytest.approx(np.sqrt(np.mean((predicted - observed) ** 2)))
    assert scores["model"] < scores["regression"] / 2
    assert all(row["predicted"] == row["observed"] for row in read_rows(out / "fit.csv"))
    gain = facts["left_out"]["comparisons"]["without roads"]["gain"]
    assert gain == pytest.approx(scores["without roads"] - scores["model"])
    page = (out / "report.html").read_text("utf-8")
    assert "Where each errs" in page and "95% interval" in page and "The roads" in page
    assert "detection_share = 0.0" in (out / "fitted.toml").read_text()


@pytest.fixture
def squares(comm, folder):
    if comm.rank == 0:
        write_squares(folder / "squares.geojson")
        write_arrivals(folder / "arrivals.csv", [3, 4, 6, 7, 9, 11, 12, ""], "aabbaabb")
    comm.barrier()
    observations = fe.Observations(folder / "arrivals.csv", "id", first_seen="first_seen", record_end=12.5)

    def fit(on, bounds=None, table=None, **settings):
        settings = {"detection_size": 500, "starts": 1, "solver": SOLVER} | settings
        bounds = bounds or {"model.transmission": (0.5, 1.5)}
        source = replace(observations, **table or {})
        return fe.fit(
            model(), on, initial(), source, bounds, regions=fe.Regions(folder / "squares.geojson"), **settings
        )

    return fit


@pytest.mark.parallel
def test_ranks_that_share_the_runs_find_what_one_finds_alone(comm, folder, squares):
    blocks = fe.Folds(folder / "arrivals.csv", "id", "block")
    shared = squares(domain(comm), folds=blocks, folder=folder / "out", pictures=False)
    assert len(read_rows(folder / "out" / "left_out.csv")) == 8
    assert squares(domain(MPI.COMM_SELF)).parameters == shared.parameters
    with pytest.raises(fe.InputError, match="no column 'blok'"):
        squares(domain(comm), folds=replace(blocks, column="blok"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"detection_size": None}, "Give one of the two"),
        ({"detection_share": 0.1}, "Give one of the two"),
        ({"bounds": {"fit.detection_share": (0.01, 0.1)}}, "Give one of the two"),
        ({"detection_size": None, "detection_share": 5}, "not a percentage"),
        ({"detection_size": 0}, "above zero"),
        ({"bounds": {"detection_size": (0, 10)}}, "above zero"),
        ({"reported_share": 0.5}, "is for counts"),
        ({"table": {"first_seen": None, "record_end": None}}, "is for first detections"),
        ({"table": {"record_end": None}, "folds": 2}, "record_end is missing"),
        ({"until": 2}, "before any case"),
        ({"folds": "block"}, "or a table of blocks"),
        ({"folds": {"file": "a.csv", "colum": "block"}}, "Did you mean 'column'"),
    ],
)
def test_keys_that_contradict_first_detections_are_refused(comm, squares, settings, words):
    with pytest.raises(fe.InputError, match=words):
        squares(domain(comm), **settings)
