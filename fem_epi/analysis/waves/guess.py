"""A first profile: the epidemic that starts everywhere at once, which is the wave of infinite speed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import Radau
from scipy.interpolate import PchipInterpolator

from fem_epi.analysis.waves.equations import Flows
from fem_epi.analysis.waves.section import Matrix, Section
from fem_epi.analysis.waves.steps import Steps
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.solvers.shell import Map

_SEED = 1e-14  # of the population
_AT_REST = 1e-6  # the change over the later half of the time so far, relative to the largest
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Guess:
    """Changes from the state ahead, at rising places `z`. Exponential growth gives out at zero."""

    z: Floats
    profile: Floats

    def __call__(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inside = PchipInterpolator(self.z, self.profile)(np.clip(z, self.z[0], self.z[-1]))
        return np.asarray(inside * np.exp(-np.maximum(z - self.z[-1], 0))[:, None])


def first_guess(
    section: Section, steps: Mapping[str, Steps], mode: Floats, rates: tuple[float, float]
) -> Guess:
    """`rates` are those of growth in an even outbreak, and at a fixed place ahead of the wave."""
    times, changes = _epidemic(section, steps, mode, rates[0])
    growth = (
        np.gradient(np.log(np.maximum(changes @ section.mean(section.infected), 1e-300)), times) / rates[0]
    )
    # At first, the wave's mode is still turning into the outbreak's.
    slowed = np.maximum.accumulate(np.clip(1 - growth, 0, 1) * (times * rates[0] > 8))
    # The leading edge must decay as the wave's does; behind the front, time passes as it does in the wave.
    z = -np.cumsum((rates[0] + (rates[1] - rates[0]) * slowed) * np.diff(times, prepend=0))
    return Guess((z - np.interp(0.5, slowed, z))[::-1], changes[::-1])


def _epidemic(
    section: Section, steps: Mapping[str, Steps], mode: Floats, rate: float
) -> tuple[Floats, Floats]:
    kernels = {name: step.level for name, step in steps.items()}
    flows = Flows(section, {name: _on_rows(kernel) for name, kernel in kernels.items()}, 1)
    people = float(section.people.max())
    solver = Radau(
        lambda _, change: section.linear[0] @ change + flows.rates(change[None])[0],
        0.0,
        mode * (_SEED * people / mode.max()),
        np.inf,
        rtol=1e-3,
        atol=people * np.where(section.is_infected, 1e-2 * _SEED, 1e-9),
        first_step=0.5 / rate,
        jac=lambda _, change: section.linear[0] + flows.matrix(flows.slopes(change[None]), kernels),
    )
    times, changes, furthest = [0.0], [solver.y], 0.0
    for _ in range(_MOST_STEPS):
        if solver.step() or (furthest := max(furthest, np.abs(solver.y).max())) > 1e6 * people:
            break
        within = np.linspace(solver.t_old, solver.t, 4)[1:]
        times.extend(within)
        changes.extend(solver.dense_output()(within).T)
        halfway = changes[np.searchsorted(times, solver.t / 2) - 1]
        if solver.t * rate > 50 and np.abs(solver.y - halfway).max() < _AT_REST * furthest:
            return np.array(times), np.array(changes)
    raise NotApplicable("No wave profile is computed: the epidemic does not come to rest behind the front.")


def _on_rows(matrix: Matrix) -> Map:
    return lambda values: (matrix @ values.T).T
