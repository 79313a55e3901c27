"""Fits to counts that the model itself made, so that the truth is known."""

import datetime as dt
import json
import signal
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from fit_problem import (
    SOLVER,
    TIMES,
    TRUTH,
    domain,
    expected_totals,
    initial,
    model,
    noisy,
    write_counts,
    write_squares,
)

import fem_epi as fe

pytestmark = pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")

BOUNDS = {"model.transmission": (0.3, 2), "model.diffusion": (0.5, 20), "model.road_diffusion": (1, 300)}
TRANSMISSION = {"model.transmission": (0.3, 2)}


class Trial:
    def __init__(self, folder):
        self.folder, self.domain = folder, domain(MPI.COMM_SELF)
        self.regions = write_squares(folder / "squares.geojson")
        self.totals = self.expected(model(), initial())

    def expected(self, model, initial, **settings):
        return expected_totals(model, self.domain, initial, self.regions, **settings)

    def fit(self, totals, bounds, guess=None, seed=None, on=None, **settings):
        counts = write_counts(self.folder / "counts.csv", totals)
        settings = {"regions": self.regions, "solver": SOLVER, "starts": 1} | settings
        return fe.fit(guess or model(), on or self.domain, seed or initial(), counts, bounds, **settings)


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return Trial(tmp_path_factory.mktemp("fit"))


def values(fit):
    return [estimate.value for estimate in fit.parameters.values()]


def test_three_rates_are_recovered_within_150_runs(trial):
    fit = trial.fit(trial.totals, BOUNDS, model(transmission=0.6, diffusion=5, road_diffusion=10), starts=3)
    assert values(fit) == pytest.approx(list(TRUTH.values()), rel=0.01)
    assert fit.evaluations <= 150
    assert not any(estimate.note for estimate in fit.parameters.values())
    assert trial.expected(fit.model, fit.initial) == pytest.approx(fit.predicted, rel=1e-9)


def test_an_outbreaks_place_and_date_are_recovered(trial):
    totals = trial.expected(model(), initial(at=(8, 7), time=2.5))
    bounds = {
        "initial.outbreaks.0.at.0": (0, 24),
        "initial.outbreaks[0].at[1]": (0, 12),
        "initial.outbreaks.0.time": (dt.date(2020, 2, 1), dt.date(2020, 2, 7)),
    }
    fit = trial.fit(totals, bounds, seed=initial(at=(11, 5), time=1), start=dt.date(2020, 2, 1))
    assert values(fit) == pytest.approx([8, 7, 2.5], abs=0.05)


def test_an_interventions_strength_and_the_reporting_are_recovered(trial):
    def lockdown(factor):
        return [fe.Intervention(start=9, multiply={"transmission": factor})]

    totals = 0.3 * trial.expected(model(), initial(), times=TIMES - 1.5, interventions=lockdown(0.5))
    bounds = {
        "interventions.0.multiply.transmission": (0, 1),
        "reported_share": (0.01, 1),
        "fit.reporting_delay": (0, 5),
    }
    fit = trial.fit(totals, bounds, interventions=lockdown(0.8))
    assert values(fit) == pytest.approx([0.5, 0.3, 1.5], rel=0.01)


def test_parameters_that_act_only_together_or_not_at_all_are_named(trial):
    always, never = (fe.Intervention(start=start, multiply={"transmission": 1.0}) for start in (0, 99))
    factors = [f"interventions.{row}.multiply.transmission" for row in (0, 1)]
    bounds = TRANSMISSION | dict.fromkeys(factors, (0.5, 2)) | {"model.diffusion": (0.5, 20)}
    estimates = trial.fit(noisy(trial.totals, 30, 0), bounds, interventions=[always, never]).parameters
    assert estimates["model.transmission"].note == f"cannot be told apart from {factors[0]}"
    assert estimates["model.transmission"].interval == (0.3, 2)
    assert "not determined" in estimates[factors[1]].note
    assert estimates["model.diffusion"].note is None


def test_a_parameter_on_its_bound_is_named(trial):
    fit = trial.fit(trial.totals, {"model.transmission": (0.3, 0.8)}, model(transmission=0.8))
    assert values(fit) == pytest.approx([0.8], rel=1e-3)
    assert "model.transmission ends on its upper bound." in fit.warnings


def test_another_start_escapes_a_place_where_nothing_spreads(trial):
    bounds, late = {"initial.outbreaks.0.time": (0, 30)}, initial(time=28)
    totals = trial.expected(model(), initial(time=4))
    assert values(trial.fit(totals, bounds, seed=late)) == pytest.approx([28])
    assert values(trial.fit(totals, bounds, seed=late, starts=3)) == pytest.approx([4], abs=0.02)


def test_later_counts_are_scored_but_do_not_move_the_fit(trial):
    totals = noisy(trial.totals, 30, 1)
    spoilt = totals + 50_000 * np.maximum(TIMES - 12, 0)
    first, second = (trial.fit(counts, TRANSMISSION, until=12) for counts in (totals, spoilt))
    assert first.parameters == second.parameters
    later = [
        {s.model: s.log_score for s in fit.scores if s.sample == "later dates"} for fit in (first, second)
    ]
    assert set(later[0]) == {"model", "without roads", "regression", "distance line"}
    assert later[0]["model"] > later[1]["model"] + 1


def test_roads_that_made_the_counts_win_on_left_out_regions(trial, tmp_path):
    totals = noisy(trial.totals, 30, 2)
    fit = trial.fit(totals, TRANSMISSION, folds=2, arrival_threshold=0.01, folder=tmp_path, pictures=False)
    scores = {row.model: row for row in fit.scores if row.sample == "left-out regions"}
    assert [row.regions for row in scores.values()] == [8, 8, 8, 8]
    assert scores["model"].log_score > scores["without roads"].log_score + 0.5
    assert scores["model"].arrival_rmse < scores["without roads"].arrival_rmse
    table = np.genfromtxt(tmp_path / "left_out.csv", delimiter=",", names=True)
    assert table["fold"].tolist() == [1] * 4 + [2] * 4
    assert table["observed"].tolist() == TIMES[(totals >= 360).argmax(axis=1)].tolist()
    errors = table["predicted"] - table["observed"]
    assert scores["model"].arrival_rmse == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_an_interrupted_fit_keeps_its_best_point(trial, tmp_path):
    seen = []

    def interrupt(best):
        seen.append(json.loads((tmp_path / "fit.json").read_text()))
        if len(seen) == 2:
            signal.raise_signal(signal.SIGTERM)

    fit = trial.fit(trial.totals, BOUNDS, model(transmission=0.6), folder=tmp_path, on_best=interrupt)
    assert fit.stopped == seen[-1]["stopped"] == "SIGTERM"
    assert seen[-1]["log_likelihood"] == seen[1]["log_likelihood"] > seen[0]["log_likelihood"]
    assert seen[-1]["parameters"]["model.transmission"]["value"] == values(fit)[0]


@pytest.mark.parametrize(
    ("bounds", "settings", "words"),
    [
        ({"model.difusion": (1, 2)}, {}, "Did you mean 'diffusion'"),
        ({"domain.size": (1, 2)}, {}, "only keys of model"),
        ({"model.diffusion": (2, 1)}, {}, "lower first"),
        ({"model.diffusion": (-1, 1)}, {}, "zero or more"),
        ({"model.diffusion": 3}, {}, r"\[lower, upper\]"),
        ({"model.mixing": (0, 1)}, {}, "number to start from"),
        ({"initial.outbreaks.1.cases": (1, 2)}, {}, "does not exist"),
        ({}, {}, "fit.parameters"),
        (BOUNDS, {"folds": 1}, "fit.folds"),
        (BOUNDS, {"folds": 9}, "fit.folds"),
        (BOUNDS, {"starts": 0}, "fit.starts"),
        (BOUNDS, {"until": 1}, "fit.until"),
        (BOUNDS, {"regions": None}, "output.regions"),
    ],
)
def test_a_fit_that_cannot_be_done_is_refused_by_its_key(trial, bounds, settings, words):
    with pytest.raises(fe.InputError, match=words):
        trial.fit(trial.totals, bounds, **settings)


@pytest.mark.parallel
def test_ranks_that_share_the_runs_find_what_one_finds_alone(comm, folder):
    (own := Path(folder, str(comm.rank))).mkdir()
    trial, bounds = Trial(own), TRANSMISSION | {"model.diffusion": (0.5, 20)}
    alone, shared = (
        trial.fit(noisy(trial.totals, 30, 3), bounds, on=on) for on in (trial.domain, domain(comm))
    )
    assert values(shared) == pytest.approx(values(alone), rel=1e-9)


@pytest.mark.slow
def test_intervals_cover_the_truth_about_as_often_as_they_claim(trial):
    truth = {"model.transmission": TRUTH["transmission"], "fit.reported_share": 0.2}
    bounds, covered, errors = TRANSMISSION | {"fit.reported_share": (0.02, 1)}, [], []
    for seed in range(100):
        fit = trial.fit(noisy(0.2 * trial.totals, 10, seed), bounds, reported_share=0.2)
        for path, true in truth.items():
            (low, high), value = fit.parameters[path].interval, fit.parameters[path].value
            covered.append(low <= true <= high)
            errors.append(np.log(value / true) / (np.log(high / low) / 2))
    print(f"covered {np.mean(covered):.1%}; errors are {np.std(errors):.2f} half-widths")
    assert np.mean(covered) >= 0.91
    # Exact 95% intervals would give 0.51, and ones half as wide again 0.34.
    assert 0.36 < np.std(errors) < 0.58


def own_sir(beta):
    flows = [
        fe.Transition(source="S", target="I", flow="beta*S*I/N"),
        fe.Transition(source="I", target="R", flow="0.3*I"),
    ]
    parts = {"S": fe.Compartment(), "I": fe.Compartment(diffusion=3), "R": fe.Compartment()}
    return fe.Compartments(compartments=parts, infected=["I"], transitions=flows, parameters={"beta": beta})


def kernel_sir(scale):
    return fe.KernelSIR(
        transmission=0.9, recovery=0.3, kernel=fe.Kernel("gaussian", scale), mixing="frequency"
    )


@pytest.mark.parametrize(
    ("make", "path", "true"),
    [(own_sir, "model.parameters.beta", 0.9), (kernel_sir, "model.kernel.scale", 2.5)],
)
def test_a_path_reaches_inside_any_model(trial, make, path, true):
    fit = trial.fit(trial.expected(make(true), initial()), {path: (true / 1.5, true * 1.5)}, make(true * 1.2))
    assert values(fit) == pytest.approx([true], rel=0.01)
