import gc
import json
import weakref

import numpy as np
import pytest
from junctions import START, sirt, town
from scipy.integrate import solve_ivp

import fem_epi as fe

MIXED = fe.box((0, 1), size=0.5)
ENDS = fe.Output(times=[])


def well_mixed(transmission, seed, times):
    """log I keeps a tiny seed in sight."""

    def rates(t, y):
        return [-transmission(t) * y[0] * np.exp(y[1]), transmission(t) * y[0] - 1]

    solution = solve_ivp(
        rates, (0, times[-1]), [1, np.log(seed)], t_eval=times, rtol=1e-10, atol=1e-12, max_step=0.05
    )
    return np.exp(solution.y[1])


def sir(transmission=2):
    return fe.SIR(transmission=transmission, recovery=1, diffusion=1)


@pytest.mark.parametrize("seed", [1e-3, 1e-14, 1e-200])
def test_a_tiny_seed_grows_on_time(seed):
    result = fe.simulate(sir(), MIXED, fe.Initial(S=1, I=seed), 30)
    np.testing.assert_allclose(result.totals["I"], well_mixed(lambda t: 2, seed, result.times), rtol=2e-3)


def test_a_tiny_seed_grows_on_time_beside_a_large_epidemic():
    start = fe.Initial(S="where(x < 1, 0, 1)", I="where(x < 1, 1, 1e-20)")
    model = fe.SIR(transmission=2, recovery="where(x < 1, 0.001, 1)", diffusion=0)
    result = fe.simulate(model, fe.box((0, 2), size=0.25), start, 20)
    assert result.at([1.5])["I"] == pytest.approx(1e-20 * np.exp(20), rel=2e-3)


def test_the_error_follows_the_tolerance():
    exact = well_mixed(lambda t: 2, 1e-3, [0, 12])[-1]
    errors = [
        abs(fe.simulate(sir(), MIXED, fe.Initial(S=1, I=1e-3), 12, solver=solver).totals["I"][-1] / exact - 1)
        for solver in (fe.Solver(tolerance=1e-4), fe.Solver(tolerance=1e-8))
    ]
    assert errors[0] < 5e-4
    assert errors[1] < 5e-8


@pytest.mark.parametrize(
    ("formula", "rate"),
    [
        ("2 + sin(t)", lambda t: 2 + np.sin(t)),
        ("where(t < 3.3, 2, 0.5)", lambda t: 2 if t < 3.3 else 0.5),
        ("1 + 9*exp(-((t - 5)/0.1)**2)", lambda t: 1 + 9 * np.exp(-(((t - 5) / 0.1) ** 2))),
    ],
)
def test_rates_may_change_in_time(formula, rate):
    result = fe.simulate(sir(formula), MIXED, fe.Initial(S=1, I=1e-3), 8, output=fe.Output(every=1))
    np.testing.assert_allclose(result.totals["I"], well_mixed(rate, 1e-3, result.times), rtol=1e-3)


@pytest.mark.parallel
def test_diffusion_may_change_in_time():
    model = fe.SIR(transmission=0, recovery=0, diffusion="0.1*(1 + t)")
    result = fe.simulate(model, fe.box((0, np.pi), size=0.1), fe.Initial(I="1 + cos(x)"), 2)
    assert result.at([0])["I"] == pytest.approx(1 + np.exp(-0.4), rel=1e-5)


def test_one_factorisation_serves_a_fixed_step():
    summary = fe.simulate(sirt(), town(), START, 8, solver=fe.Solver(step=0.3)).summary
    assert (summary["steps"], summary["factorisations"]) == (27, 1)


def test_an_early_output_is_as_accurate_as_a_late_one():
    output = fe.Output(times=[0.1, 0.5, 4])
    computed, exact = (
        fe.simulate(sirt(), town(), START, 8, output=output, solver=solver).totals["T"]
        for solver in (fe.Solver(), fe.Solver(tolerance=1e-7))
    )
    np.testing.assert_allclose(computed, exact, rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        "-ts_arkimex_type 5",
        "-ts_type rk",
        "-ts_type bdf -ts_bdf_order 4",
        "-ts_type cn",
        "-pc_type lu",
        "-ksp_type cg -pc_type jacobi",
    ],
)
def test_petsc_options_choose_another_method_for_the_same_answer(options):
    wide = fe.Initial(S=2, I="0.2*exp(-((x - 3)**2 + (y - 5)**2)/4)")  # so that these cells resolve it

    def run(solver):
        return fe.simulate(sirt(), town(2.5), wide, 1, solver=solver, output=fe.Output(times=[0.333]))

    result = run(fe.Solver(petsc=options, step=0.01))
    np.testing.assert_allclose(result.totals["I"], run(fe.Solver(step=0.01)).totals["I"], rtol=2e-4)
    assert result.ts.getType() == (options.split()[1] if "-ts_type" in options else "arkimex")
    assert not result.summary["warnings"]


def test_a_preconditioner_that_stands_for_a_solver_is_refused():
    solver = fe.Solver(petsc="-ksp_type preonly -pc_type jacobi")
    with pytest.raises(fe.InputError, match="jacobi does not solve the equations"):
        fe.simulate(sir(), MIXED, fe.Initial(S=1, I=0.01), 1, solver=solver)


def test_a_misspelt_option_is_reported():
    with pytest.warns(fe.ResultWarning, match="-ts_arkimx_type"):
        fe.simulate(sir(), MIXED, fe.Initial(S=1), 1, solver=fe.Solver(petsc="-ts_arkimx_type 3"))


@pytest.mark.parametrize("options", ["-pc_type python", "-ts_view ascii:notes", "-dll_append x", "lu"])
def test_options_neither_load_code_nor_write_files(options):
    with pytest.raises(fe.InputError, match=r"solver\.petsc"):
        fe.Solver(petsc=options)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore")
def test_a_failure_gives_its_time_and_keeps_the_output(folder):
    model, output = (
        fe.SIR(transmission=0, recovery="where(t < 2, 0, 1e4)", diffusion=1),
        fe.Output(every=1, pictures=False),
    )
    with pytest.raises(fe.SolverError, match=r"at time \d.*solver\.step"):
        fe.simulate(
            model,
            fe.box((0, 1), size=0.1),
            fe.Initial(I=1),
            99,
            solver=fe.Solver(step=1),
            output=output,
            folder=folder,
        )
    assert np.genfromtxt(folder / "totals.csv", delimiter=",", names=True)["I"][1] == pytest.approx(1)
    summary = json.loads((folder / "summary.json").read_text())
    assert "blew up" in summary["failure"]
    assert summary["warnings"][0].startswith("solver.step is too long")


def test_a_dropped_result_frees_its_factors():
    factors = weakref.ref(fe.simulate(sirt(), town(), START, 1, output=ENDS).step_control.problem.groups[0])
    gc.collect()
    assert factors() is None


@pytest.mark.parametrize("road_exit", [1.5, 15, 200])
def test_outputs_between_steps_are_accurate_when_exchange_is_quick(road_exit):
    closure = [fe.Intervention(start=4, multiply={"road_entry": 0.5})]
    model, output = sirt(road_exit=road_exit), fe.Output(times=[2.1, 2.3, 2.5, 3.2, 3.4, 4.05, 4.9])
    computed, exact = (
        fe.simulate(model, town(1.5), START, 5, output=output, solver=solver, interventions=closure)
        for solver in (fe.Solver(), fe.Solver(tolerance=1e-7))
    )
    np.testing.assert_allclose(computed.totals["T"], exact.totals["T"], rtol=2e-3)
    assert computed.summary["population_drift"] < 1e-12
