"""The Laplace transform in age of infected people who take trips.

Those who enter at x are at exp(age T) x later, where T is the trips' matrix. With L the highest rate of
leaving, the map P = 1 + T / L has no negative entry, and exp(age T) = sum_n Poisson(n; L age) P^n.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.ages.life import LifeTable
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.operator import Operator
from fem_epi.fem.term import Coupling
from fem_epi.parallel import Comm, largest, smallest
from fem_epi.travel.exchange import TravelOperator

MOST_TRIPS = 2000  # in the longest infection
_NEGLIGIBLE = 1e-13


class AgedTrips:
    """The Laplace transform in age of a compartment that takes trips.

    From the trips' `couplings` of one compartment, and the course of its infection. It is collective."""

    def __init__(self, couplings: Sequence[Coupling], life: LifeTable, comm: Comm) -> None:
        from scipy.special import gammaln, xlogy

        self._couplings, self._life, self._comm = couplings, life, comm
        lost = life.weights @ life.hazard
        if largest(comm, lost) > smallest(comm, lost) * (1 + 1e-9):
            raise NotApplicable(
                "No threshold: the infected take trips and recover at rates that vary from place to place, "
                "which is not analysed with an age of infection. Simulate, or use compartments."
            )
        departures = sum(np.asarray(coupling.slope) for coupling in couplings if coupling.operator is None)
        self._fastest = largest(comm, -departures) or 1 / life.end
        if (trips := self._fastest * life.end) > MOST_TRIPS:
            raise NotApplicable(
                f"No threshold: the longest infections would hold {trips:,.0f} trips, and the limit with an "
                f"age of infection is {MOST_TRIPS:,}. Set model.max_age, or merge the closest places."
            )
        counts = np.arange(math.ceil(trips + 8 * math.sqrt(trips) + 12))[:, None]
        means = self._fastest * np.append(life.ages, life.end)
        self._poisson = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))

    def transform(self, rate: float, then: Operator) -> TravelOperator:
        """From those who enter, growing at `rate`, to their infectiousness, and `then` through a kernel."""
        life = self._life
        # Summed over the trips, these weights are the transform without travel.
        discounted = np.exp(np.minimum(-rate * life.ages[:, None] - life.lost, 600)) * life.weight
        weights = (self._poisson[:, :-1] * life.weights) @ discounted
        weights = weights + self._poisson[:, -1:] * life.tail(rate, weighted=True)
        later = np.cumsum(weights[::-1], axis=0)[::-1]
        telling = np.count_nonzero((later > _NEGLIGIBLE * later[0]).any(axis=1))
        needed = int(largest(self._comm, [1, int(telling)]))
        return _PowerSeries(self._couplings, self._fastest, weights[:needed], then)


@dataclass(frozen=True, eq=False)
class _PowerSeries(TravelOperator):
    """sum_n weights[n] P^n, with weights of the shape (powers, 1 or nodes), and `then` another map."""

    couplings: Sequence[Coupling]
    fastest: float
    weights: Floats
    then: Operator

    def apply(self, values: Floats) -> Floats:
        image, rows = self.weights[0] * values, values[None]
        for weight in self.weights[1:]:
            rows = rows + sum(coupling.apply(rows) for coupling in self.couplings) / self.fastest
            image += weight * rows[0]
        return self.then.apply(image)

    def apply_transpose(self, values: Floats) -> Floats:
        values = self.then.apply_transpose(values)
        rows = self.weights[-1] * values[None]
        for weight in self.weights[-2::-1]:
            moved = sum(coupling.apply_transpose(rows) for coupling in self.couplings) / self.fastest
            rows = rows + moved + weight * values
        return np.asarray(rows[0])
