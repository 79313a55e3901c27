"""What a layer's links do to a density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.operator import Operator

if TYPE_CHECKING:
    from fem_epi.travel.places import Places

type Links = Any  # people by origin and destination: a sparse array, or a dense one if all pairs are linked

NO_FRONT = (
    "No speeds or decay rates: travel jumps between places, so an epidemic has no one front. "
    "Simulate, and read the arrival times."
)


class TravelOperator(Operator):
    """A map that reaches any distance at once."""

    def with_exponent(self, exponent: Floats) -> Operator:
        raise NotApplicable(NO_FRONT)


@dataclass(frozen=True, eq=False)
class Exchange(TravelOperator):
    """One layer's exchange of people between places, at one time.

    As an operator, the arrivals (N / N_a) sum_b F_ba X_b / N_b, with F = `factor` times `links`.

    Nothing in it is negative, so a place that no link leads to gets exactly 0. It also takes rows of fields.

    Attributes:
        leaving: By place, sum_b F_ab / N_a.
    """

    places: Places
    links: Links
    factor: float
    leaving: Floats

    def apply(self, values: Floats) -> Floats:
        places = self.places
        arriving = (places.counts(values) * places.per_person) @ self.links
        return places.density * places.at_nodes(self.factor * arriving * places.per_person)

    def apply_transpose(self, values: Floats) -> Floats:
        places = self.places
        worth = self.links @ (places.sums(places.density * values) * places.per_person)
        return places.nodes.weights * places.at_nodes(self.factor * worth * places.per_person)
