"""Transmission as a strength at the place of the susceptible, times a course at the place of the infector.

So a transmission that does not use age means what it does in the SIR model with a kernel, and the kernel
is applied once, not once for each age.
"""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from fem_epi.ages.life import Course, LifeTable
from fem_epi.ages.rates import AgeRate, greatest
from fem_epi.arrays import Floats
from fem_epi.fem.coefficients import CoefficientValues, NodalCoefficient
from fem_epi.fem.sampling import PLACE, Values
from fem_epi.parallel import largest


@dataclass
class _Total:
    """The integral of transmission times the greatest survival at time 0, for a `shape_version`."""

    ages: Floats
    weights: Floats
    values: Floats
    shape_version: list[float]


_totals: WeakKeyDictionary[NodalCoefficient, _Total] = WeakKeyDictionary()


class Infectiousness(AgeRate):
    """As a rate it is the infector's course. Everything here is collective."""

    def __init__(
        self, values: CoefficientValues, transmission: str, infectivity: str, hazard: AgeRate, max_age: float
    ) -> None:
        super().__init__(values, [transmission, infectivity])
        self._outer, self._inner = values[transmission].coefficient, AgeRate(values, [infectivity])
        self._strength = values[transmission]
        self._hazard, self._max_age = hazard, max_age
        self._transmits = not self._outer.vanishes
        self._mixed = self._outer.uses("age") and any(map(self._outer.uses, PLACE))

    def strength(self) -> Values:
        """The factor at the place of the susceptible, with the interventions on transmission."""
        if not self._outer.uses("age"):
            return self._strength.values
        return self._strength.factor * (self._total() if self._mixed else 1.0)

    def level(self) -> Floats:
        return self._inner.level() * self._transmits

    def shape(self, ages: Floats) -> Floats:
        if not self._mixed:
            return super().shape(ages)
        comm, total, values = self._values.comm, self._total(), self._transmission(ages)
        # A case in a place that has no transmission still infects other places.
        usual = greatest(comm, values)[:, None] / (largest(comm, total) or 1.0)
        return np.where(total > 0, values / np.where(total > 0, total, 1.0), usual) * self._inner.shape(ages)

    def _transmission(self, ages: Floats) -> Floats:
        return self._outer.sampler.over_ages(ages, t=self._values.time)

    def _total(self) -> Floats:
        now = self._values
        if self._outer not in _totals:
            breaks = sorted({*self.breaks(self._max_age), *self._hazard.breaks(self._max_age)})
            life = LifeTable(
                Course(self._hazard, self._transmission, breaks, self._max_age, now.comm, self.key)
            )
            weights = life.weights * greatest(now.comm, life.survival)
            _totals[self._outer] = _Total(life.ages, weights, weights @ life.weight, self.shape_version)
        total = _totals[self._outer]
        if total.shape_version != (version := self.shape_version):
            total.values, total.shape_version = total.weights @ self._transmission(total.ages), version
        return total.values
