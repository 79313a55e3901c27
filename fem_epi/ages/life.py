"""The course of an infection from age 0, integrated far more finely than a simulation needs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_epi.ages.panels import Panels, gauss
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, warn
from fem_epi.parallel import Comm, anywhere, largest, smallest

type OfAge = Callable[[Floats], Floats]  # collective; gives an array (ages, 1 or nodes)

POINTS = 8
OLDEST = 2.0**60
_SPAN = 2.0**24  # of a course's own unit of age: what comes later is not looked at
MAX_PANELS = 400  # beside those that the breaks make
_NEGLIGIBLE = 1e-14
_CHECKS = np.array([1e-7, 0.5, 1 - 1e-7])


@dataclass(frozen=True)
class Course:
    """The rate of leaving, and a weight such as infectiousness. They may jump or kink at the `breaks`."""

    hazard: OfAge
    weight: OfAge
    breaks: Sequence[float]
    max_age: float
    comm: Comm
    key: str
    oldest_entry: float = 0.0  # people may join at any age up to this

    def edges(self, tolerance: float) -> Floats:
        """Collective. Panels that resolve both, up to the maximal age or until nothing changes any more."""
        _, mass = self._march(math.inf, 0.0)
        while not (edges := self._march(tolerance, mass)[0]):
            if (tolerance := tolerance * 10) > 0.1:
                raise InputError(f"{self.key} varies too roughly with age to integrate. Smooth it.")
            if tolerance > 2e-4:
                warn(
                    f"{self.key} is rough in age, as where a jump moves from place to place. Its integrals "
                    "may be off by 0.1% or more. Smooth the jump, for instance with tanh."
                )
        return np.array(edges)

    @cached_property
    def unit(self) -> float:
        """Collective. An age within a few powers of ten of the course's own; 1 if that will do."""
        heaviest, last_change, before = 0.0, 1.0, (0.0, 0.0)
        for age in (2.0 ** np.arange(-40, 61)).tolist():
            if age >= self.max_age:
                break
            try:
                hazard, weight = (
                    largest(self.comm, rate(np.array([age]))) for rate in (self.hazard, self.weight)
                )
            except InputError:  # the time loop reports it, if it gets as far
                return 1.0
            heaviest = max(heaviest, age * weight)
            if age * hazard >= 1 or age * weight < 1e-3 * heaviest:
                break
            last_change, before = last_change if (hazard, weight) == before else age, (hazard, weight)
        else:
            age = last_change if 1 < last_change < OLDEST else 1.0
        return 1.0 if 2**-4 <= age <= 2**14 else float(age / 4)

    def _stops(self) -> Iterator[float]:
        """Geometric, so that they suit any unit of time."""
        end = min(self.max_age, _SPAN * self.unit)
        regular = min(self.unit, end) * 2 ** np.arange(-6, 24, 0.5)
        stops = np.unique([*regular, *self.breaks])
        stops = stops[(stops > 0) & (stops < end * (1 - 1e-9))]
        yield from stops[np.diff(stops, prepend=0) > 1e-12 * stops]
        yield end

    def _march(self, tolerance: float, scale: float) -> tuple[list[float], float]:
        """The edges, or none if they are too many, and the largest integral of weight times survival."""
        edges, waiting = [0.0], list(self._stops())[::-1]
        survival, mass, quiet = np.ones(1), np.zeros(1), 0
        while waiting:
            low, high = edges[-1], waiting[-1]
            try:
                hazard, weight, errors = self._panel(low, high, scale)
            except InputError:
                # A formula may overflow long after it has ceased to matter.
                if quiet < 2:
                    raise
                break
            lost = (high - low) * gauss(POINTS).weights @ hazard
            # Where the hazard blows up at the maximal age, so little time is left that errors do not count.
            error = np.minimum(errors + (lost > 4), 1) * survival * (1 - low / self.max_age)
            if largest(self.comm, error) > tolerance and high - low > 1e-9 * max(high, 1e-6 * self.unit):
                waiting.append((low + high) / 2)
                if len(edges) > MAX_PANELS + len(self.breaks):
                    return [], scale
                continue
            edges.append(waiting.pop())
            gained = (high - low) * survival * np.exp(-np.minimum(lost, 8) / 2) * weight.mean(axis=0)
            mass, survival = mass + gained, survival * np.exp(-lost * (high > self.oldest_entry))
            if self.max_age < math.inf:
                continue
            if largest(self.comm, survival) < _NEGLIGIBLE and self._spent(gained, mass):
                break
            steady = not anywhere(self.comm, np.ptp(hazard, axis=0) > 1e-10 * hazard[0])
            quiet = quiet + 1 if steady and largest(self.comm, mass) and self._spent(gained, mass) else 0
        return edges[: len(edges) - max(quiet - 2, 0)], largest(self.comm, mass)

    def _spent(self, gained: Floats, mass: Floats) -> bool:
        return largest(self.comm, gained) <= _NEGLIGIBLE * largest(self.comm, mass)

    def _panel(self, low: float, high: float, scale: float) -> tuple[Floats, Floats, Floats]:
        """Both functions at the Gauss points, and how far their polynomials miss them elsewhere."""
        rule = gauss(POINTS)
        ages = low + (high - low) * np.r_[rule.points, _CHECKS]
        ages = np.minimum(ages, np.nextafter(high, 0))
        hazard, weight = self.hazard(ages), self.weight(ages)
        misses = [
            np.abs(_CHECKING @ values[:POINTS] - values[POINTS:]).max(axis=0) for values in (hazard, weight)
        ]
        return hazard[:POINTS], weight[:POINTS], (high - low) * (misses[0] + misses[1] / (scale or math.inf))


_CHECKING = gauss(POINTS).values(_CHECKS)


class LifeTable(Panels):
    """Survival pi, and infectiousness tau pi, as arrays (ages, 1 or nodes). Everything here is collective.

    With no maximal age, the rates stay beyond `end` as they are there.
    """

    def __init__(self, course: Course, tolerance: float = 1e-8) -> None:
        super().__init__(course.edges(tolerance), POINTS)
        self.course, self.breaks, self.endless = course, course.breaks, course.max_age == math.inf
        self.hazard, self.weight = course.hazard(self.ages), course.weight(self.ages)
        self.lost = self.lost_at(self.ages)  # minus the logarithm of survival
        self.survival = np.exp(-self.lost)
        self.infectious = self.weight * self.survival

    def lost_at(self, ages: Floats) -> Floats:
        """The hazard's integral from age 0."""
        at_edges = self.integral(self.hazard, self.edges)
        panel = np.minimum(np.searchsorted(self.edges, ages, side="right"), len(self.widths))
        # Polynomials overshoot where the hazard blows up.
        lost = np.clip(self.integral(self.hazard, ages), at_edges[panel - 1], at_edges[panel])
        lost += np.outer(np.maximum(ages - self.end, 0), self.hazard[-1])
        return np.where((ages > self.course.max_age)[:, None], np.inf, lost)

    def survival_at(self, ages: Floats) -> Floats:
        return np.exp(-self.lost_at(ages))

    def span(self, share: float) -> float:
        """The age that all but this share of infectiousness precedes at every node, or else of survival."""
        infects = anywhere(self.course.comm, self.infectious)
        later = sum_from(self.weights[:, None] * (self.infectious if infects else self.survival))
        return largest(self.course.comm, [0.0, *self.ages[(later > share * later[0]).any(axis=1)]])

    @cached_property
    def least_rate(self) -> float:
        """The oldest cases die out no faster than this."""
        return -smallest(self.course.comm, self.hazard[-1]) if self.endless else -math.inf

    def transform(self, rate: float, *, weighted: bool) -> Floats:
        """The Laplace transform of infectiousness, or of survival. It is infinite where it diverges."""
        with np.errstate(over="ignore", invalid="ignore"):
            if -rate * self.end < 600:
                integral = (self.weights * np.exp(-rate * self.ages)) @ (
                    self.infectious if weighted else self.survival
                )
            else:
                terms = np.exp(np.minimum(-rate * self.ages[:, None] - self.lost, 600))
                integral = self.weights @ (terms * self.weight if weighted else terms)
            return np.asarray(integral + self.tail(rate, weighted=weighted))

    def tail(self, rate: float, *, weighted: bool) -> Floats:
        """The part of a transform from beyond the end, where the weight keeps its exponential trend."""
        if not self.endless:
            return np.zeros(1)
        near, last = self.weight[-2:] if weighted else np.ones((2, 1))
        gap, rest = self.ages[-1] - self.ages[-2], self.end - self.ages[-1]
        with np.errstate(all="ignore"):
            trend = np.where((near > 0) & (last > 0), np.log(last / near) / gap, 0.0)
            decay = rate + self.hazard[-1] - np.where(np.abs(trend) * self.end > 1e-9, trend, 0.0)
            part = last * np.exp(-self.lost[-1] - rate * self.ages[-1] - decay * rest) / decay
        return np.where(last > 1e-290, np.where(decay > 0, part, np.inf), 0.0)

    def remaining(self, ages: Floats, *, weighted: bool) -> Floats:
        """For a case of each age, the infectiousness still to come, or the time still to be spent."""
        ages = np.minimum(ages, self.ages[-1])
        values = (self.infectious if weighted else self.survival)[::-1]
        # Summed from the old end, where a difference from the whole would be all rounding.
        later = Panels(self.end - self.edges[::-1], POINTS).integral(values, self.end - ages)
        survival, later = np.broadcast_arrays(self.survival_at(ages), later + self.tail(0, weighted=weighted))
        return np.divide(later, survival, out=np.zeros(later.shape), where=survival > 1e-290)


def sum_from(values: Floats) -> Floats:
    """The sum of each row and all later ones."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def breaks_of(switches: Callable[[str, float, float], list[float]], max_age: float) -> list[float]:
    """The ages at which a coefficient is known to jump, looked for on several scales."""
    limits = np.unique(np.minimum([0, 16, 1024, _SPAN, 2.0**36, OLDEST], max_age))
    jumps = (switches("age", low * 0.99, high) for low, high in itertools.pairwise(limits))
    return sorted(age for age in set(itertools.chain(*jumps)) if 1e-12 < age < max_age)
