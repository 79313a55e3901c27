"""A profile by Newton's method, on finer and finer grids.

Far ahead, the infected are a multiple of the linearised model's mode. That multiple is one more unknown, and
the equation that pays for it pins the front. At the minimal speed, this gives the tail z exp(-z) unasked.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_epi.analysis.waves.equations import Equations
from fem_epi.analysis.waves.grid import Grid
from fem_epi.analysis.waves.guess import Guess
from fem_epi.analysis.waves.section import Section
from fem_epi.analysis.waves.steps import Steps
from fem_epi.arrays import Floats
from fem_epi.errors import SolverError
from fem_epi.solvers.shell import Map, Shell

STEPS = (0.35, 0.25, 0.125, 0.0625, 0.03125)  # of the grids, in decay lengths
TOLERANCE = 1e-5  # of the change from one grid to the next, over each compartment's range
LEADING_EDGE = 24.0  # decay lengths over which the infected are followed
MAX_UNKNOWNS = 1_000_000


@dataclass(frozen=True)
class Profile:
    """Changes from the state ahead on a grid, and how far they differ from those on the grid before."""

    grid: Grid
    changes: Floats
    error: float


def find_profile(
    section: Section, steps: Mapping[str, Steps], mode: Floats, rate: float, guess: Guess
) -> Profile:
    """The wave whose leading edge is `mode` times exp(-z), and grows at `rate`."""
    infected = sum(section.total(name) for name in section.infected) @ mode
    # The front reaches the places of a cell at different z.
    lag = min(np.log(infected.max() / infected[infected > 0].min()), 100.0)
    core = (-2 - lag, LEADING_EDGE + lag)
    diffusing = 100 * max(1.0, abs(section.linear[2]).sum(axis=1).max() / rate)
    ends = (guess.z[0] - diffusing, core[1] + diffusing)
    found: Profile | None = None
    for step in STEPS:
        grid = Grid(step, core, ends)
        if found and (found.error < TOLERANCE or grid.size * section.size > MAX_UNKNOWNS):
            break
        start = found.grid.interpolation(grid.points) @ found.changes if found else guess(grid.points)
        problem = _Problem(Equations(section, steps, grid, rate), grid, start, mode, rate, core[1])
        changes = problem.profile(_newton(problem))
        found = Profile(grid, changes, _distance(section, changes, start) if found else np.inf)
    assert found is not None
    return found


def _distance(section: Section, changes: Floats, others: Floats) -> float:
    totals = (section.total(name).T for name in section.names)
    pairs = [(np.abs((changes - others) @ total).max(), np.abs(changes @ total).max()) for total in totals]
    return float(max(gap / size for gap, size in pairs if size))


class _Problem:
    """The unknowns are of size one, even where the infected are exponentially few."""

    def __init__(
        self, equations: Equations, grid: Grid, start: Floats, mode: Floats, rate: float, edge: float
    ):
        self._equations, section, z = equations, equations.flows.section, grid.points[:, None]
        sizes, infected = np.ones(section.size), np.zeros(section.size, bool)
        for name, span in section.spans.items():
            sizes[span], infected[span] = (
                np.abs(start[:, span]).max() or section.people.max(),
                name in section.infected,
            )
        self._shape = start.shape
        self._scale = (sizes * np.exp(-np.clip(z, 0, edge) * infected)).ravel()
        self._held = ((z >= edge) & infected | (z == z[-1])).ravel()
        self._rows = ~self._held / (rate * self._scale)
        tail = self._held * (np.exp(-np.maximum(z, edge)) * mode).ravel() / self._scale
        self._tail = tail / np.abs(tail).max()
        pin = np.outer(np.abs(z) == np.abs(z).min(), section.susceptible).ravel() * self._scale
        self._pin, scaled = pin / pin.sum(), start.ravel() / self._scale
        self._pinned = self._pin @ scaled
        self.start = np.append(scaled, scaled @ self._tail / (self._tail @ self._tail))

    def profile(self, x: Floats) -> Floats:
        return (self._scale * x[:-1]).reshape(self._shape)

    def residual(self, x: Floats) -> Floats:
        inside = self._rows * self._equations.residual(self.profile(x))
        return np.append(inside + self._held * x[:-1] - self._tail * x[-1], self._pin @ x[:-1] - self._pinned)

    def linearised(self, x: Floats) -> tuple[Map, Map]:
        """The Jacobian's action, and its inverse without the kernels and the pin."""
        flows = self._equations.flows
        slopes = flows.slopes(self.profile(x))
        near = self._equations.near(slopes) * self._rows[:, None] * self._scale + sparse.diags_array(
            1.0 * self._held
        )
        near = near.tocsc()
        near.eliminate_zeros()
        factors = splu(near)

        def apply(change: Floats) -> Floats:
            far = self._rows * flows.response(slopes, self.profile(change)).ravel()
            return np.append(near @ change[:-1] + far - self._tail * change[-1], self._pin @ change[:-1])

        return apply, lambda given: np.append(factors.solve(given[:-1] + self._tail * given[-1]), given[-1])


def _newton(problem: _Problem) -> Floats:
    jacobian, inverse = Shell(), Shell()
    matrix = jacobian.matrix(MPI.COMM_SELF, len(problem.start))
    found, work = matrix.createVecs()

    def evaluate(_: Any, x: PETSc.Vec, into: PETSc.Vec) -> None:
        into.array[:] = problem.residual(x.array_r)

    def differentiate(_: Any, x: PETSc.Vec, *matrices: Any) -> None:
        jacobian.function, inverse.function = problem.linearised(x.array_r)

    snes = PETSc.SNES().create(MPI.COMM_SELF)
    snes.setFunction(evaluate, work)
    snes.setJacobian(differentiate, matrix)
    snes.setTolerances(rtol=0.0, atol=1e-9, stol=1e-8, max_it=60)
    inverse.precondition(snes.getKSP())
    # Each iteration carries the infection on by one generation.
    snes.getKSP().setGMRESRestart(1000)
    snes.getKSP().setTolerances(rtol=1e-6, atol=1e-10)
    snes.setFromOptions()
    found.array[:] = problem.start
    snes.solve(None, found)
    reason, count = snes.getConvergedReason(), snes.getIterationNumber()
    snes.destroy()
    if reason < 0:
        raise SolverError(
            f"analysis.wave: no profile was found. Newton's method stopped after {count} steps, with SNES "
            f"reason {reason}. Try a higher speed, or simulate the front."
        )
    return np.array(found.array_r)
