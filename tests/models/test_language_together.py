"""The features of `Compartments` at once: resumed, fitted, and on a map's uneven population."""

from dataclasses import dataclass

import geopandas
import numpy as np
import pytest
import shapely
from fit_problem import SOLVER, expected_totals, write_counts, write_squares

import fem_epi as fe
from fem_epi.errors import recorded_warnings
from fem_epi.operators.statement import Flow, Reading


def everything(wind=0.5, crowded=True):
    road = fe.Road("T", 4, 1, 1, drift=[1, 0], walls="absorbing")
    return fe.Compartments(
        compartments={
            "S": fe.Compartment(0.2),
            "I": fe.Compartment("d*(S + I)/N" if crowded else "d", road, drift=[wind, 0], walls="absorbing"),
        },
        infected=["I"],
        parameters={"d": 1},
        kernels={"near": fe.Kernel("gaussian", 1.5)},
        transitions=[
            fe.Transition("S", "I", "0.9*S*near(I)/near(N)"),
            fe.Transition("S", "I", "0.1*S*T/N"),
            fe.Transition("I", None, "0.3*I"),
            fe.Transition("T", "S", "0.3*T"),
        ],
        mixing="frequency",
    )


def culls(share=0.3):
    return [fe.Intervention(start=1, every=1.5, transfer={"source": "I", "share": share})]


DOMAIN = fe.box((0, 12), (0, 6), size=1.5, roads=[[(0, 3), (12, 3)]])
START = fe.Initial(S="5e5 + 1e5*x", outbreaks=[fe.Outbreak(at=(3, 3), cases=2e4, radius=1.5)])


def test_a_run_with_everything_is_resumed_and_counts_its_people(tmp_path):
    settings = {"interventions": culls(), "output": fe.Output(every=0.5, fields=False, pictures=False)}
    with recorded_warnings():
        whole = fe.simulate(everything(), DOMAIN, START, 3, **settings)
        fe.simulate(everything(), DOMAIN, START, 1, folder=tmp_path, **settings)
        resumed = fe.simulate(everything(), DOMAIN, START, 3, folder=tmp_path, resume=True, **settings)
    for name, series in whole.totals.items():
        np.testing.assert_allclose(resumed.totals[name], series, rtol=2e-4)
    assert max(run.summary["population_drift"] for run in (whole, resumed)) < 1e-8


@pytest.mark.slow
def test_a_wind_and_a_cull_are_fitted(tmp_path):
    regions, times = write_squares(tmp_path / "squares.geojson", 4, 2, 3.0), np.arange(1.0, 4.0)
    with recorded_warnings():
        totals = expected_totals(
            everything(-0.4, False), DOMAIN, START, regions, times, interventions=culls()
        )
        fit = fe.fit(
            everything(0.1, False),
            DOMAIN,
            START,
            write_counts(tmp_path / "counts.csv", totals, times),
            {"model.compartments.I.drift.0": (-1, 1), "interventions.0.transfer.share": (0.05, 0.9)},
            regions=regions,
            interventions=culls(0.5),
            solver=SOLVER,
            starts=1,
        )
    assert fit.model.compartments["I"].drift[0] == pytest.approx(-0.4, abs=0.01)
    assert fit.interventions[0].transfer.share == pytest.approx(0.3, abs=0.01)


def test_one_species_arrives_at_the_speed_of_its_front():
    model = fe.Compartments(
        compartments={"u": fe.Compartment(1, drift=[0.5])},
        infected=["u"],
        transitions=[fe.Transition(None, "u", "u"), fe.Transition("u", None, "u*u")],
    )
    start = fe.Initial(outbreaks=[fe.Outbreak(at=[5], cases=1, radius=1)])
    result = fe.simulate(model, fe.box((0, 130), size=0.5), start, 45)
    assert fe.front_speed(result, [5]).speed == pytest.approx(2.5, rel=0.01)


def test_a_model_class_of_the_first_release_may_override_readings():
    @dataclass(frozen=True, kw_only=True)
    class Fading(fe.SIR):
        def readings(self, medium, population):
            return {
                **super().readings(medium, population),
                "lost": Reading("R", scale=medium["recovery"].values),
            }

        def flows(self, u):
            yield from super().flows(u)
            yield Flow("R", "S", u.lost)

    result = fe.simulate(
        Fading(transmission=0, recovery=2, diffusion=1), fe.box((0, 1), size=0.5), fe.Initial(R=1), 1
    )
    assert result.totals["R"][-1] == pytest.approx(np.exp(-2), rel=1e-3)


def test_commuting_says_that_it_does_not_reach_infections_on_the_roads():
    model = fe.Compartments(
        compartments={
            "S": fe.Compartment(diffusion=1, road=fe.Road("U", diffusion=1, entry=1, exit=1)),
            "I": fe.Compartment(diffusion=1, road=fe.Road("T", diffusion=1, entry=1, exit=1)),
        },
        infected=["I"],
        transitions=[fe.Transition("S", "I", "S*I"), fe.Transition("U", "T", "U*I")],
    )
    halves = fe.Regions(geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]))
    travel = [fe.Commuting(places=halves, gravity=fe.Gravity(rate=0.1))]
    domain = fe.box((0, 2), (0, 1), size=0.5, roads=[[(0, 0.5), (2, 0.5)]])
    with pytest.warns(fe.ResultWarning, match="from U to T acts along the roads, where commuting does not"):
        fe.simulate(model, domain, fe.Initial(S=1, I=0.1), 0.01, travel=travel)
