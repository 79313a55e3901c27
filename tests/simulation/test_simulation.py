from mpi4py import MPI

import numpy as np
import pytest
from junctions import START, sirt, town
from scipy.optimize import brentq

import fem_epi as fe

ENDS = fe.Output(times=[])


def test_junctions_match_finite_volumes():
    result = fe.simulate(sirt(), town(0.5), START, 8, output=ENDS)
    counts = [result.totals[name][-1] for name in "SIT"]
    np.testing.assert_allclose(counts, [186.4353, 49.99617, 3.62439], rtol=5e-4)
    assert result.summary["population_drift"] < 1e-13


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mixing", ["density", "frequency"])
def test_results_do_not_depend_on_the_ranks(comm, degree, mixing):
    roads = [[[0, 0], [3, 0]], [[1, 0], [1, 3]], [[0, 2], [4, 2]], [[3, 3], [5, 3.5]]]
    start = fe.Initial(S="2 + sin(x)", outbreaks=[fe.Outbreak(at=(2, 1), cases=1, radius=1)])
    model = sirt(mixing=mixing, susceptible_diffusion=0.1, road_diffusion="8 + x", diffusion=2)
    output = fe.Output(every=2, probes={"road": (1, 1), "far": (20, 2)})

    def run(ranks):
        domain = fe.box((0, 24), (0, 4), size=0.7, roads=roads, comm=ranks)
        return fe.simulate(model, domain, start, 6, output=output, solver=fe.Solver(degree=degree))

    shared, alone = run(comm), run(MPI.COMM_SELF)
    assert comm.size == 1 or 0 in comm.allgather(shared.system.road.size)
    for name, series in alone.totals.items():
        np.testing.assert_allclose(shared.totals[name], series, rtol=1e-9)
    for probe, name in (("road", "T"), ("far", "I")):
        np.testing.assert_allclose(shared.probes[probe][name], alone.probes[probe][name], rtol=1e-8)
    assert np.isnan(shared.probes["far"]["T"]).all()
    assert shared.summary["population_drift"] < 1e-12


@pytest.mark.parallel
def test_nothing_ignites_ahead_of_the_front():
    """Rounding noise of 1e-16 would be an epidemic by time 37."""
    model = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=4, road_entry=1, road_exit=1)
    start = fe.Initial(S=1, I="0.01*exp(-x**2/4)")
    result = fe.simulate(model, fe.half_plane((0, 300), 2, size=1.5), start, 50, output=ENDS)
    assert result.at((20, 1))["S"] < 0.3
    assert abs(result.at((295, 1))["I"]) < 1e-40


@pytest.mark.parametrize(("road_diffusion", "speed"), [(0.75, 1.264911), (5.0, 1.948915)])
def test_a_front_moves_along_the_road_at_the_predicted_speed(road_diffusion, speed):
    model = sirt(road_diffusion=road_diffusion)
    start = fe.Initial(S=2, outbreaks=[fe.Outbreak(at=(0, 0), cases=0.1, radius=1)])
    result = fe.simulate(model, fe.half_plane((0, 90 * speed), 30, size=1.6), start, 80, output=ENDS)
    nodes, arrival = result.nodal()["arrival_time"]
    on_road = (nodes.x[:, 1] == 0) & (arrival > 20)
    t, x = arrival[on_road], nodes.x[on_road, 0]
    fitted = np.linalg.lstsq(np.column_stack([t, np.log(t), np.ones_like(t)]), x)[0]
    assert fitted[0] == pytest.approx(speed, rel=0.02)
    assert fitted[1] < 0


def test_a_road_in_a_separate_piece_stays_empty_and_a_dead_end_loses_nobody():
    model = sirt(transmission=0, recovery=0, diffusion=0, road_exit=0)
    domain = town(roads=[[[1, 1], [5, 1], [5, 5]], [[5, 1], [8, 1]], [[8, 8], [11, 8]]])
    result = fe.simulate(model, domain, fe.Initial(T="where(y < 6, x, 0)"), 60, output=ENDS)
    assert result.at((10, 8))["T"] == 0
    assert result.at((5, 5))["T"] == pytest.approx((31.5 + 20) / 11, rel=1e-5)


def test_frequency_mixing_on_an_even_population_is_density_mixing_rescaled():
    outbreak = fe.Initial(S=2, outbreaks=[fe.Outbreak(at=(3, 5), cases=1, radius=1)])
    dense, frequent = (
        fe.simulate(model, town(), outbreak, 5)
        for model in (sirt(), sirt(transmission=1.2, mixing="frequency"))
    )
    for name, series in dense.totals.items():
        np.testing.assert_allclose(frequent.totals[name], series, rtol=1e-9)
    assert frequent.summary["reference_density"] == pytest.approx(2)


def test_even_prevalence_stays_even_and_ends_as_in_a_mixed_town():
    """The population jumps a thousandfold within cells, where a high-order weight would turn negative."""
    people = "where((x - 5)**2 + (y - 7)**2 < 6, 1000, 1)"
    model = sirt(mixing="frequency", transmission=1.2, road_entry=0)
    result = fe.simulate(model, town(), fe.Initial(S=people, I=f"1e-6*{people}"), 70, output=ENDS)
    attacked = brentq(lambda z: 1 - np.exp(-3 * z) - z, 0.1, 1)
    np.testing.assert_allclose(result.nodal()["attack_rate"][1], attacked, rtol=1e-4)


def test_empty_land_transmits_nothing():
    model = fe.SIR(transmission=3, recovery=1, diffusion=1, mixing="frequency")
    start = fe.Initial(S="where(x < 5, 1, 0)", outbreaks=[fe.Outbreak(at=(2,), cases=0.1, radius=1)])
    result = fe.simulate(model, fe.box((0, 20), size=0.5), start, 10)
    nodes, infections = result.nodal()["infections"]
    assert not infections[nodes.x[:, 0] >= 5].any()
    assert result.totals["infections"][-1] > 4


def test_a_coarse_mesh_warns_and_stays_bounded():
    model = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=20, road_entry=1, road_exit=1)
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(23, 17), cases=1, radius=0.5)])
    with pytest.warns(fe.ResultWarning):
        result = fe.simulate(model, fe.half_plane((0, 80), 40, size=10), start, 60)
    said = " ".join(result.summary["warnings"])
    assert "too coarse for the front" in said
    assert "outbreaks[0].radius" in said
    assert 0 < result.totals["S"][-1] < 3200
    assert result.summary["population_drift"] < 1e-12


def test_degree_one_with_backward_euler_stays_above_zero_where_degree_two_does_not():
    model, spike = fe.SIR(transmission=0, recovery=0, diffusion=1), fe.Initial(I="where(abs(x) < 0.1, 1, 0)")

    def run(degree):
        solver = fe.Solver(degree=degree, step=0.01, petsc="-ts_type beuler")
        return fe.simulate(model, fe.box((-5, 5), size=1), spike, 0.1, solver=solver)

    assert run(1).summary["worst_undershoot"] == 0
    with pytest.warns(fe.ResultWarning, match="I fell below zero"):
        assert run(2).summary["worst_undershoot"] > 1e-3


def test_arrival_and_peak_are_found_between_steps():
    model, threshold = fe.SIR(transmission=2, recovery=1, diffusion=1), 1e-3
    result = fe.simulate(
        model, fe.box((0, 1), size=0.5), fe.Initial(S=1, I=1e-9), 30, output=fe.Output(every=0.01)
    )
    times = {name: result.fields[name].x.array for name in ("arrival_time", "peak_time")}
    np.testing.assert_allclose(times["arrival_time"], np.log(threshold / 2e-9 + 1), atol=0.01)
    np.testing.assert_allclose(times["peak_time"], result.times[result.totals["I"].argmax()], atol=0.03)


def test_a_peak_that_has_not_come_is_not_reported():
    model = fe.SIR(transmission=2, recovery=1, diffusion=1)
    fields = fe.simulate(model, fe.box((0, 1), size=0.5), fe.Initial(S=1, I=1e-3), 3).fields
    assert np.isfinite(fields["arrival_time"].x.array).all()
    assert np.isnan(fields["peak_time"].x.array).all()


def test_a_model_with_travellers_warns_on_a_domain_without_roads():
    with pytest.warns(fe.ResultWarning, match="no roads"):
        result = fe.simulate(sirt(), town(roads=[]), START, 2)
    plain = fe.simulate(fe.SIR(transmission=0.6, recovery=0.4, diffusion=0.5), town(roads=[]), START, 2)
    np.testing.assert_allclose(result.totals["I"], plain.totals["I"], rtol=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("changes", "start", "message"),
    [
        ({"diffusion": "11.5 - x"}, START, r"model\.diffusion is -.* at x = "),
        ({"recovery": "1 - t"}, START, r"model\.recovery is -.* at t = "),
        ({"recovery": "lon"}, START, "unknown name 'lon'"),
        ({}, fe.Initial(s=1), r"initial\.s is not a compartment\. Did you mean 'S'"),
        ({}, fe.Initial(I="age"), r"initial\.I uses age"),
        ({"mixing": "frequency"}, fe.Initial(), "zero everywhere"),
    ],
)
def test_bad_input_is_refused_on_every_rank(changes, start, message):
    with pytest.raises(fe.InputError, match=message):
        fe.simulate(sirt(**changes), town(), start, 2)
