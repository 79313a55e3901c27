"""The default stepper's own loop takes the steps that PETSc's takes."""

import numpy as np
import pytest
from junctions import START, sirt, town
from petsc4py import PETSc

import fem_epi as fe
from fem_epi.solvers.fused_ts import FusedTS

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")]


@pytest.mark.parametrize(
    ("changes", "step"),
    [({}, None), ({"diffusion": "1 + 0.5*sin(t + x)", "susceptible_diffusion": 0.3}, 0.25)],
)
def test_steps_rejections_and_interpolation_are_those_of_petsc(changes, step):
    runs, times = [], []
    for options in ("", "-ts_type arkimex"):
        solver, output = fe.Solver(petsc=options, step=step), fe.Output(every=0.37)
        times.append([])
        runs.append(
            fe.simulate(
                sirt(**changes), town(), START, 2, solver=solver, output=output, on_step=times[-1].append
            )
        )
    ours, theirs = runs
    assert (type(ours.ts), type(theirs.ts)) == (FusedTS, PETSc.TS)
    assert ours.ts.getStepRejections() == theirs.ts.getStepRejections() >= (step is None)
    assert ours.ts.getStepNumber() == theirs.ts.getStepNumber()
    np.testing.assert_allclose(*times, rtol=1e-8)
    np.testing.assert_allclose(ours.state, theirs.state, rtol=1e-8, atol=1e-13)
    for name, series in ours.totals.items():
        np.testing.assert_allclose(series, theirs.totals[name], rtol=1e-9)
