"""Trips, as a term of the equations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fem_epi.errors import InputError, suggestion
from fem_epi.fem.layout import Blocks
from fem_epi.fem.term import Coupling, LinearTerm
from fem_epi.travel.layers import Trips
from fem_epi.travel.network import Network


class TripsTerm(LinearTerm):
    """Each age class of the compartments that travel loses its departures and gains its arrivals.

    Those are the layer's own choice among the compartments `in_field`, or else the `infected`.
    """

    def __init__(self, network: Network, in_field: Sequence[str], infected: Sequence[str]) -> None:
        assert isinstance(network.layer, Trips)
        self._network, self.key = network, network.key
        self.reads = self.changes = list(dict.fromkeys(network.layer.compartments or infected))
        for name in (name for name in self.reads if name not in in_field):
            raise InputError(
                f"{self.key}.compartments names {name!r:.60}, which is no compartment in the field. "
                + suggestion(name, in_field)
            )

    def add_rates(self, time: float, state: Blocks, change: Blocks) -> None:
        # All age classes at once, which needs one reduction over the ranks and one pass over the links.
        exchange = self._network.at(time)
        leaving = exchange.places.at_nodes(exchange.leaving)
        for name in self.reads:
            change[name][:] += exchange.apply(state[name]) - leaving * state[name]

    def linearise(self, time: float, state: Blocks) -> Iterator[Coupling]:
        exchange = self._network.at(time)
        leaving = exchange.places.at_nodes(exchange.leaving)
        for name in self.reads:
            yield Coupling(source=name, target=name, slope=-leaving)
            yield Coupling(source=name, target=name, operator=exchange)

    def fastest_rate(self, time: float) -> float:
        # Gershgorin: two places that swap people even out at the sum of their rates.
        return 2 * float(self._network.at(time).leaving.max())
