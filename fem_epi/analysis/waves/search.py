"""A profile by Newton's method, on finer and finer grids.

Far ahead, the infected are a multiple of the linearised model's mode. That multiple is one more unknown, and
the equation that pays for it pins the front. At the minimal speed, this gives the tail z exp(-z) unasked.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fem_epi.analysis.waves.equations import Equations
from fem_epi.analysis.waves.grid import Grid
from fem_epi.analysis.waves.guess import Guess
from fem_epi.analysis.waves.section import Matrix, Section
from fem_epi.analysis.waves.steps import Steps
from fem_epi.arrays import Floats
from fem_epi.errors import SolverError
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.newton import newton
from fem_epi.solvers.shell import Map
from fem_epi.system.settings import Solver

STEPS = (0.35, 0.25, 0.125, 0.0625, 0.03125)  # of the grids, in decay lengths
TOLERANCE = 1e-5  # of the change from one grid to the next, over each compartment's range
LEADING_EDGE = 24.0  # decay lengths over which the infected are followed
MAX_UNKNOWNS = 1_000_000
# Each of GMRES's iterations carries the infection on by one generation, so it must not restart early.
_OPTIONS = (
    "-snes_atol 1e-8 -snes_stol 1e-6 -snes_max_it 40 -ksp_rtol 1e-6 "
    "-ksp_gmres_restart 1000 -ksp_gmres_cgs_refinement_type refine_ifneeded"
)
# With a minimum-degree ordering, it factorises a pulsating wave ten times as fast as PETSc's own LU.
_MUMPS = " -st_pc_factor_mat_solver_type mumps -st_mat_mumps_icntl_7 0 -st_mat_mumps_icntl_14 100"
_NEARBY = 0.1
_PINNED = 1.5  # decay lengths ahead of where growth gives out


@dataclass(frozen=True)
class Profile:
    """Changes from the state ahead on a grid, and how far they differ from those on the grid before."""

    grid: Grid
    changes: Floats
    error: float


@dataclass(frozen=True)
class Search:
    """The search for a travelling wave's profile.

    For the wave whose leading edge is `mode` times exp(-z), and grows at `rate`."""

    section: Section
    steps: Mapping[str, Steps]
    mode: Floats
    rate: float

    def from_guess(self, guess: Guess) -> Profile:
        section = self.section
        lag = self._lag
        spreading = abs(section.linear[2]).sum(axis=1) / self.rate
        far = 100 * max(1.0, spreading.max())
        grid = Grid(
            STEPS[0], (-2 - lag, LEADING_EDGE + lag), (10 * guess.z[0] - far, LEADING_EDGE + lag + far)
        )
        # The guess knows no movement, so that of the healthy is brought in by stages if it is fast.
        stages = int(np.log2(max(1.0, spreading[~section.is_infected].max(initial=0))))
        changes = self._solved(grid, guess(grid.points), 0.5**stages)
        for stage in reversed(range(stages)):
            grid, changes = self._lengthened(grid, self._solved(grid, changes, 0.5**stage, sliding=True))
        error = np.inf
        for step in STEPS[1:]:
            finer = Grid(step, grid.core, grid.ends)
            if error < TOLERANCE or (error < np.inf and finer.size * section.size > MAX_UNKNOWNS):
                break
            start = grid.interpolation(finer.points) @ changes
            grid, changes = finer, self._solved(finer, start)
            error = _distance(section, changes, start)
        return Profile(grid, changes, error)

    @property
    def _lag(self) -> float:
        """The front reaches the places of a cell at different z."""
        infected = sum(self.section.total(name) for name in self.section.infected) @ self.mode
        return float(min(np.log(infected.max() / infected[infected > 0].min()), 100.0))

    def _solved(self, grid: Grid, start: Floats, mobility: float = 1.0, *, sliding: bool = False) -> Floats:
        """The infected pin the front: by their density at one place, or if `sliding` by their shape."""
        z, infected = grid.points, self.section.mean(self.section.infected)
        along = np.gradient(start @ infected) if sliding else z == z[z >= _PINNED].min()
        equations = Equations(self.section, self.steps, grid, self.rate, mobility)
        problem = _Problem(equations, start, self.mode, np.outer(along, infected))
        return problem.profile(_newton(problem))

    def _lengthened(self, grid: Grid, changes: Floats) -> tuple[Grid, Floats]:
        """Where the susceptible are drawn in from far ahead, the infected fall more slowly."""
        z, infected = grid.points, changes @ self.section.mean(self.section.infected)
        last = np.searchsorted(z, grid.core[1]) - 1
        fall = np.log(infected.max() / infected[last]) if infected[last] > 0 else np.inf
        if fall > 0.75 * LEADING_EDGE:
            return grid, changes
        edge = grid.core[1] * LEADING_EDGE / fall
        longer = Grid(STEPS[0], (grid.core[0], edge), (grid.ends[0], grid.ends[1] + edge))
        start, beyond = grid.interpolation(longer.points) @ changes, longer.points > z[last]
        tail = np.outer(np.exp(fall * (1 - longer.points[beyond] / z[last])), changes[last])
        start[beyond] = np.where(self.section.is_infected, tail, start[beyond])
        return longer, start


def _distance(section: Section, changes: Floats, others: Floats) -> float:
    totals = (section.total(name).T for name in section.names)
    pairs = [(np.abs((changes - others) @ total).max(), np.abs(changes @ total).max()) for total in totals]
    return float(max(gap / size for gap, size in pairs if size))


class _Problem:
    """The unknowns are of size one, even where the infected are exponentially few."""

    def __init__(self, equations: Equations, start: Floats, mode: Floats, pin: Floats) -> None:
        self._equations, self._shape, section = equations, start.shape, equations.flows.section
        z, edge = equations.grid.points[:, None], equations.grid.core[1]
        self._sizes = sizes = np.ones(section.size)
        for span in section.spans.values():
            sizes[span] = np.abs(start[:, span]).max() or section.people.max()
        infected = np.abs(start) @ section.mean(section.infected)
        fall = np.log(infected.max() / infected[np.searchsorted(z[:, 0], edge)])
        self._scale = (sizes * np.exp(-fall * np.clip(z / edge, 0, 1) * section.is_infected)).ravel()
        self._held = ((z >= edge) & section.is_infected | (z == z[-1])).ravel()
        self._rows = ~self._held / (equations.rate * self._scale)
        tail = self._held * (np.exp(-np.maximum(z - edge, 0)) * mode).ravel() / self._scale
        self._tail = tail / np.abs(tail).max()
        self._pin, scaled = pin.ravel() * self._scale, start.ravel() / self._scale
        self._pin /= np.abs(self._pin).sum()
        self._factored: tuple[Floats, Direct] | None = None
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
        near.eliminate_zeros()
        factors = self._factors(near, x)

        def apply(change: Floats) -> Floats:
            far = self._rows * flows.response(slopes, self.profile(change)).ravel()
            return np.append(near @ change[:-1] + far - self._tail * change[-1], self._pin @ change[:-1])

        return apply, lambda given: np.append(factors.solve(given[:-1] + self._tail * given[-1]), given[-1])

    def _factors(self, near: Matrix, x: Floats) -> Direct:
        """Those of a profile nearby will do, as they only precondition."""
        if (
            self._factored is None
            or np.abs(self.profile(x - self._factored[0]) / self._sizes).max() > _NEARBY
        ):
            entries = near.tocoo()
            self._factored = x, Direct(entries.row, entries.col, near.shape[0], MPI.COMM_SELF)
            self._factored[1].fill(entries.data)
        return self._factored[1]


def _newton(problem: _Problem) -> Floats:
    try:
        with Solver(petsc=_OPTIONS + _MUMPS * PETSc.Sys.hasExternalPackage("mumps")).options():
            return newton(problem.residual, problem.linearised, problem.start, MPI.COMM_SELF, "The profile")
    except SolverError:
        raise SolverError(
            "analysis.wave: Newton's method found no profile. There may be none at this speed, if infection "
            "grows faster behind the leading edge, or comes back in waves. Try a higher speed, or simulate."
        ) from None
