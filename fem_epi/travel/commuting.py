"""The infected as a person meets them when some people commute."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.operator import Operator
from fem_epi.parallel import largest
from fem_epi.travel.exchange import Exchange, TravelOperator
from fem_epi.travel.network import Network


@dataclass(frozen=True, eq=False)
class SharedContacts(TravelOperator):
    """I -> (1 - sum_b c_ab) I + N sum_b c_ab I_b / N_b, and `then` a kernel if there is one.

    Attributes:
        at_home: The first factor, at the nodes. The c_ab of several layers add up.
    """

    exchanges: Sequence[Exchange]
    at_home: Floats
    then: Operator | None = None

    @classmethod
    def of(cls, networks: Sequence[Network], time: float) -> SharedContacts:
        """Collective. For the layers of commuting at a time."""
        exchanges = [network.at(time) for network in networks]
        away = np.sum([exchange.places.at_nodes(exchange.leaving) for exchange in exchanges], axis=0)
        busiest, network = max(zip(exchanges, networks, strict=True), key=lambda pair: pair[0].leaving.max())
        if (most := max(largest(busiest.places.nodes.comm, away), float(busiest.leaving.max()))) >= 1:
            raise InputError(
                f"{network.key}: commuting would take {most:.3g} of the contacts in "
                f"{busiest.places.names[busiest.leaving.argmax()]}{f' at time {time:g}' * (time > 0)}, and "
                "the equations need less than 1. Check its flows against its people, or lower away or scale."
            )
        return cls(exchanges, 1 - away)

    def apply(self, values: Floats) -> Floats:
        met = sum((exchange.apply(values) for exchange in self.exchanges), self.at_home * values)
        return self.then.apply(met) if self.then else met

    def apply_transpose(self, values: Floats) -> Floats:
        worth = self.then.apply_transpose(values) if self.then else values
        return sum((exchange.apply_transpose(worth) for exchange in self.exchanges), self.at_home * worth)
