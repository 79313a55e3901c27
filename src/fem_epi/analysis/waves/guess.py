"""A first profile: the epidemic that starts everywhere at once, which is the wave of infinite speed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import BDF
from scipy.interpolate import PchipInterpolator

from fem_epi.analysis.declined import Declined
from fem_epi.analysis.waves.equations import Flows
from fem_epi.analysis.waves.section import Section
from fem_epi.analysis.waves.steps import Steps
from fem_epi.arrays import Floats

_SEED = 1e-11  # of the population
_MOST_STEPS = 4000


@dataclass(frozen=True)
class Guess:
    """Changes from the state ahead, at rising places `z`. The susceptible are halfway down at zero."""

    z: Floats
    profile: Floats

    def __call__(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inside = PchipInterpolator(self.z, self.profile)(np.clip(z, self.z[0], self.z[-1]))
        return np.asarray(inside * np.exp(-np.maximum(z - self.z[-1], 0))[:, None])


def first_guess(
    section: Section, steps: Mapping[str, Steps], mode: Floats, rates: tuple[float, float]
) -> Guess:
    """`rates` are those at which infection grows in an even outbreak, and at a fixed place ahead of the wave."""
    times, changes = _epidemic(section, steps, mode, rates[0])
    fallen = np.maximum.accumulate(-changes @ section.susceptible)
    if not fallen[-1] > 0:
        raise Declined("No wave profile is computed: infection uses up no compartment.")
    # Its leading edge must decay as the wave's does; behind the front, time passes as it does in the wave.
    pace = rates[0] + (rates[1] - rates[0]) * np.maximum(fallen / fallen[-1], 0)
    z = -np.cumsum(pace * np.diff(times, prepend=0))
    return Guess((z - np.interp(fallen[-1] / 2, fallen, z))[::-1], changes[::-1])


def _epidemic(
    section: Section, steps: Mapping[str, Steps], mode: Floats, rate: float
) -> tuple[Floats, Floats]:
    kernels = {name: each.level for name, each in steps.items()}
    flows = Flows(section, {name: lambda f, k=k: (k @ f.T).T for name, k in kernels.items()}, 1)  # type: ignore[misc]
    people = float(section.people.max())
    solver = BDF(
        lambda _, change: section.linear[0] @ change + flows.rates(change[None])[0],
        0.0,
        mode * (_SEED * people / mode.max()),
        np.inf,
        rtol=1e-3,
        atol=1e-2 * _SEED * people,
        first_step=0.05 / rate,
        jac=lambda _, change: section.linear[0] + flows.matrix(flows.slopes(change[None]), kernels),
    )
    times, changes, furthest = [0.0], [solver.y], 0.0
    while len(times) < _MOST_STEPS and furthest < 1e6 * people:
        # A long implicit step would damp the growth that is to be followed.
        solver.max_step = 0.5 / rate if furthest < 1e3 * _SEED * people else np.inf
        if solver.step():
            break
        times.append(solver.t)
        changes.append(solver.y)
        furthest = max(furthest, np.abs(solver.y).max())
        halfway = changes[np.searchsorted(times, solver.t / 2)]
        if (
            solver.t * rate > 50
            and halfway is not changes[-1]
            and np.abs(solver.y - halfway).max() < 1e-6 * furthest
        ):
            return np.array(times), np.array(changes)
    raise Declined("No wave profile is computed: the epidemic does not come to rest behind the front.")
