"""Newton's method by SNES, from functions on a rank's entries."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError
from fem_epi.parallel import Comm
from fem_epi.solvers.shell import Map, Shell


def newton(
    residual: Map,
    linearised: Callable[[Floats], tuple[Map, Map | None]],
    start: Floats,
    comm: Comm,
    what: str,
    units: Floats | float = 1.0,
) -> Floats:
    """Collective. The root that full steps reach from `start`: for a concave map, the largest one below it.

    `linearised(x)` gives the Jacobian's action, and an approximate inverse or None. `units` are the
    typical sizes of the entries, in which steps and residuals are measured.
    """
    jacobian, inverse = Shell(), Shell()
    matrix = jacobian.matrix(comm, len(start))
    root, work = matrix.createVecs()

    def evaluate(_: Any, x: PETSc.Vec, into: PETSc.Vec) -> None:
        into.array[:] = residual(units * x.array_r) / units

    def differentiate(_: Any, x: PETSc.Vec, *matrices: Any) -> None:
        exact, approximate = linearised(units * x.array_r)
        jacobian.function = lambda change: exact(units * change) / units
        inverse.function = lambda change: approximate(units * change) / units if approximate else change

    snes = PETSc.SNES().create(comm)
    snes.setFunction(evaluate, work)
    snes.setJacobian(differentiate, matrix)
    snes.getLineSearch().setType("basic")
    # Only the relative step counts: a tiny seed's residual is under any other tolerance from the start.
    snes.setTolerances(rtol=0.0, atol=1e-300, stol=1e-8, max_it=200)
    snes.setDivergenceTolerance(PETSc.UNLIMITED)
    inverse.precondition(snes.getKSP())
    snes.getKSP().setTolerances(rtol=1e-8)
    snes.setFromOptions()
    # -ksp_type and -pc_type are meant for the movement's matrix. This Jacobian has no entries.
    snes.getKSP().setType("fgmres")
    snes.getKSP().getPC().setType("python")
    snes.getKSP().getPC().setPythonContext(inverse)
    root.array[:] = start / units
    try:
        with jacobian.applying(), inverse.applying():
            snes.solve(None, root)
        reason, steps = snes.getConvergedReason(), snes.getIterationNumber()
    finally:
        snes.destroy()
    # A type such as ksponly stops after one step, and calls that convergence.
    if reason < 0 or reason == PETSc.SNES.ConvergedReason.CONVERGED_ITS:
        raise SolverError(
            f"{what} was not found: Newton's method stopped after {steps} steps, with SNES reason {reason}. "
            "Refine the mesh, or simulate to the end."
        )
    return np.asarray(units * root.array_r)
