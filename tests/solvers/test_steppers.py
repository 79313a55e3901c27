import numpy as np
import pytest
from junctions import START, sirt, town
from scipy.integrate import solve_ivp

import fem_epi as fe

MIXED = fe.box((0, 1), size=1)
TIMES = [0, 0.37, 1.01, 1.5, 2]


def infected(seed, people=1.0):
    def rates(t, y):
        return [-2 * y[0] * np.exp(y[1]), 2 * y[0] - 1]

    solution = solve_ivp(rates, (0, 2), [1, np.log(seed)], t_eval=TIMES, rtol=1e-11, atol=1e-13)
    return people * np.exp(solution.y[1])


def run(seed=0.05, people=1.0, **solver):
    model = fe.SIR(transmission=2 / people, recovery=1, diffusion=1)
    start, output = fe.Initial(S=people, I=seed * people), fe.Output(times=TIMES)
    return fe.simulate(model, MIXED, start, 2, output=output, solver=fe.Solver(**solver))


@pytest.mark.parametrize(
    "options",
    [
        "-ts_type dirk",
        "-ts_type dirk -ts_dirk_type es324sal",
        "-ts_type bdf",
        "-ts_type rk",
        "-ts_type rk -ts_rk_type 5f",
        "-ts_arkimex_type 2e",
        "-ts_arkimex_type 3",
        "-ts_arkimex_type 5",
    ],
)
def test_a_stepper_with_an_error_estimate_is_right_at_every_output(options):
    np.testing.assert_allclose(run(petsc=options).totals["I"], infected(0.05), rtol=5e-4)


@pytest.mark.parametrize(
    "options",
    ["-ts_type dirk", "-ts_type cn", "-ts_type theta", "-ts_type ssp", "-ts_arkimex_type ars443"],
)
def test_a_fixed_step_is_right_at_outputs_that_it_does_not_divide(options):
    np.testing.assert_allclose(run(petsc=options, step=0.035).totals["I"], infected(0.05), rtol=5e-4)


@pytest.mark.parametrize(
    "options",
    [
        "-ts_type beuler",
        "-ts_type cn",
        "-ts_type euler",
        "-ts_type ssp",
        "-ts_type rk -ts_rk_type 4",
        "-ts_arkimex_type ars443",
        "-ts_adapt_type none",
        "-ts_adapt_always_accept",
        "-ts_type beuler -ts_adapt_type basic",
    ],
)
def test_a_stepper_that_cannot_control_its_error_needs_a_step(options):
    with pytest.raises(fe.InputError, match=r"solver\.step"):
        run(petsc=options)


def test_a_step_that_suits_fourth_order_is_reported_at_first_order():
    assert not run(step=0.1).summary["warnings"]
    with pytest.warns(fe.ResultWarning, match="solver.step is too long"):
        rough = run(seed=1e-9, step=0.1, petsc="-ts_type beuler")
    assert rough.totals["I"][-1] == pytest.approx(1e-9 / 0.9**20, rel=1e-6)


@pytest.mark.parametrize(("seed", "people"), [(1e-14, 1.0), (0.05, 1e-12), (0.05, 1e12)])
def test_newton_needs_no_particular_unit_of_people(seed, people):
    result = run(seed, people, petsc="-ts_type cn", step=0.04)
    np.testing.assert_allclose(result.totals["I"], infected(seed, people), rtol=5e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("options", ["-ts_arkimex_type 3", "-ts_type dirk"])
def test_quick_exchange_is_right_at_outputs(options):
    model, output = sirt(road_exit=200), fe.Output(times=[0.21, 0.33])
    chosen, exact = (
        fe.simulate(model, town(2.5), START, 0.5, output=output, solver=solver).totals["T"]
        for solver in (fe.Solver(petsc=options), fe.Solver(tolerance=1e-7))
    )
    np.testing.assert_allclose(chosen, exact, rtol=2e-3)


def test_an_option_that_a_setting_overrules_is_reported():
    with pytest.warns(fe.ResultWarning, match=r"-ts_rtol.*solver\.tolerance"):
        run(petsc="-ts_rtol 1e-9")
