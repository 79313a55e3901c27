"""Where the cells in age of infection go: narrow where transmission and recovery change, wide after."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.ages.cells import check_count
from fem_epi.ages.life import LifeTable, sum_from
from fem_epi.ages.plan import AgePlan
from fem_epi.arrays import Floats, Mask

_FRONT_GAIN = 2.0  # the edge of a front grows about as fast as a well-mixed epidemic with twice the R0
_MOST_FOR_JUMPS = 24
_SHOWN = 1e-3  # the survival down to which ages are told apart, even where no rate depends on them


@dataclass(frozen=True)
class Entrants:
    """The greatest initial density at any place, at the points of a quadrature in age."""

    ages: Floats
    density: Floats
    people: Floats  # the density times the quadrature's weights

    @property
    def spread(self) -> float:
        """The span of ages that they would fill at their typical density."""
        return float(self.people.sum() ** 2 / (self.people @ self.density))

    @property
    def oldest(self) -> float:
        return float(self.ages[self.people > 1e-10 * self.people.sum()][-1])


@dataclass(frozen=True)
class Need:
    """The widest cell at each of `ages`, up to a `horizon`, which nobody outlives if it is `closed`."""

    ages: Floats
    widths: Floats
    horizon: float
    closed: bool
    blows_up: bool  # whether the hazard does so at the maximal age
    breaks: Sequence[float]
    generation: float  # a time over which an epidemic changes

    def width(self, ages: Floats) -> Floats:
        return np.asarray(np.interp(ages, self.ages, self.widths))


def need_of(life: LifeTable, entrants: Entrants | None, plan: AgePlan) -> Need:
    """`life` has the least and the greatest hazard, and the greatest infectiousness of one case."""
    ages, max_age = life.ages, life.course.max_age
    youngest = plan.reach / _fastest(life)
    present = _presence(life, entrants)
    detail = youngest
    if entrants is not None:
        detail = min(youngest, max(0.7 * entrants.spread * plan.reach, youngest / 4 * life.weight.any()))
    shown = np.maximum(detail * present ** (-1 / 3), ages / 4)
    change = _change_to_come(life, present)
    decay = np.maximum(life.hazard[:, 1], 1e-100) * np.maximum(present * life.survival[:, 1], 1e-100) ** 0.125
    near, nearer = life.course.hazard(life.end * (1 - np.array([1e-5, 1e-9])))[:, 1]
    blows_up = bool(max_age < math.inf and nearer > 10 * near > 0)
    steep = np.maximum(plan.reach / decay, youngest / 2 if blows_up else 0.0)
    felt = np.maximum(youngest, ages * plan.reach / np.where(change < 0.1, 24, 72)) * change ** (-1 / 8)
    widths = np.minimum.reduce([shown, felt, steep])
    if entrants is not None:
        widths = np.minimum(widths, _before_jumps(life, present, entrants, plan))
    matters = (change > plan.tolerance / 100) | ((present > _SHOWN) & (ages < 64 * detail))
    breaks = _breaks(life)
    horizon, closed = _horizon(life, present, matters, breaks, plan)
    widths = widths if plan.step is None else np.full(len(ages), plan.step)
    return Need(ages, widths, horizon, closed, blows_up, breaks, 4 * youngest / plan.reach)


def edges_for(needs: Sequence[Need], key: str) -> Floats:
    """Cells that meet every need, with an edge on each jump that leaves no cell much too narrow."""
    horizon = max(need.horizon for need in needs)
    ages = np.unique(np.concatenate([[0, horizon], *(need.ages[need.ages < horizon] for need in needs)]))
    widths = np.min([need.width((ages[1:] + ages[:-1]) / 2) for need in needs], axis=0)
    counts = np.r_[0, np.cumsum(np.diff(ages) / widths)]
    check_count(counts[-1], key)
    fixed = [0.0]
    for age in sorted({age for need in needs for age in need.breaks if age < horizon}):
        if np.diff(np.interp([fixed[-1], age, horizon], ages, counts)).min() > 1 / 3:
            fixed.append(age)
    edges = [0.0]
    for ends in itertools.pairwise([*fixed, horizon]):
        low, high = np.interp(ends, ages, counts)
        inner = np.linspace(low, high, max(math.ceil(high - low - 1e-6), 1) + 1)[1:-1]
        edges += [*np.interp(inner, counts, ages), ends[1]]
    return np.array(edges)


def _fastest(life: LifeTable) -> float:
    """The fastest rate at which the density of young cases changes with age."""
    masses = life.weights * life.infectious[:, 0]
    rates: list[float] = [1 / float(life.weights @ life.survival[:, 1])]
    if whole := masses.sum():
        mean = masses @ life.ages / whole
        trials = np.geomspace(1e-2 / mean, 1 / life.ages[0], 400)
        growing = _FRONT_GAIN * np.exp(-np.outer(trials, life.ages)) @ masses > 1
        rates[0] += trials[growing].max(initial=0)
        deviation = math.sqrt(masses @ (life.ages - mean) ** 2 / whole)
        rates += [1 / deviation, 2.5 * float(masses @ life.infectious[:, 0] / whole**2)]
    # Rounded, so that the cells do not depend on the number of ranks.
    return float(f"{max(rates):.3g}")


def _before_jumps(life: LifeTable, present: Floats, entrants: Entrants, plan: AgePlan) -> Floats:
    """A jump in infectiousness, or the maximal age, sees every ripple in the initial people who pass it."""
    weight = life.weight[:, 0]
    jumps = np.r_[np.abs(np.diff(weight)) / (weight.max() or 1.0), not life.endless]
    jumps = np.where(jumps > 0.25, jumps * present, 0.0)
    if jumps.max() < 0.01:
        return np.full(len(jumps), np.inf)
    last = life.ages[jumps >= 0.01][-1]
    density = np.r_[0, entrants.density, 0]
    width = entrants.spread * plan.reach / 5
    if (step := np.abs(np.diff(density)).max()) > 0.25 * density.max():
        width = min(width, plan.jump_reach * entrants.people.sum() / step / jumps.max())
    return np.where(life.ages <= last, max(width, last / _MOST_FOR_JUMPS), np.inf)


def _presence(life: LifeTable, entrants: Entrants | None) -> Floats:
    """The largest share of the newcomers, or of the initial people, who ever have each age."""
    lost = life.lost[:, 0]
    if entrants is None:
        return np.exp(-np.minimum(lost, 200))
    later = np.interp(life.ages, entrants.ages, sum_from(entrants.people)) / entrants.people.sum()
    logs = np.log(later, out=np.full(len(later), -np.inf), where=later > 1e-13)
    return np.asarray(np.exp(np.clip(np.maximum.accumulate(np.maximum(logs + lost, 0)) - lost, -200, 0)))


def _change_to_come(life: LifeTable, present: Floats) -> Floats:
    """From each age on, by how much of themselves the rates still change, for those who are present."""
    change = np.zeros(len(present))
    lifetime = life.weights @ present
    for rate in (life.weight[:, 0], *life.hazard.T):
        if whole := life.weights @ (rate * present):
            # A slow change at a great age lasts for long.
            typical = min(lifetime, (life.weights * life.ages) @ (rate * present) / whole)
            change[:-1] += np.abs(np.diff(rate)) * present[:-1] * np.maximum(typical, life.ages[1:]) / whole
    change[-1] = 0.0 if life.endless else present[-1]
    return np.asarray(np.clip(sum_from(change), 1e-100, 1))


def _breaks(life: LifeTable) -> list[float]:
    """Those of the formulas, and the jumps of Python functions, on which the table's panels close in."""
    around = np.r_[np.inf, life.widths, np.inf]
    closest = (
        (life.widths <= around[:-2]) & (life.widths < around[2:]) & (life.widths < 1e-5 * life.edges[1:])
    )
    kinks = [age for age in life.edges[1:][closest].tolist() if age < life.end * (1 - 1e-4)]
    return sorted([*life.breaks, *kinks])


def _horizon(
    life: LifeTable, present: Floats, matters: Mask, breaks: Sequence[float], plan: AgePlan
) -> tuple[float, bool]:
    """The end of the cells, and whether everyone has left by then."""
    max_age = life.course.max_age
    if plan.step is not None and max_age < math.inf and plan.coefficients.use_time:
        return max_age, True
    left = sum_from(
        life.weights[:, None] * present[:, None] * np.c_[np.ones(len(present)), life.weight[:, 0]]
    )
    for age in breaks:
        # A huge rate of recovery from some age on is a maximal age, which costs no short steps.
        if (left[life.ages > age][:1] <= plan.tolerance / 10 * left[0]).all():
            return age, True
    last = int(np.flatnonzero(matters).max(initial=0)) + 1
    gone = np.flatnonzero((left <= plan.tolerance / 100 * left[0]).all(axis=1) & (present < plan.tolerance))
    if not life.endless and len(gone) and gone[0] <= last:
        return float(life.ages[gone[0]]), True
    if last == len(life.ages) or life.ages[last] > 0.9 * max_age:
        return life.end, not life.endless
    return float(life.ages[last]), False
