"""The term of the flows along the roads, which read and change the field's compartments beside them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import Coefficients
from fem_epi.fem.layout import Blocks
from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import Coupling
from fem_epi.fem.trace import deposit, trace
from fem_epi.models.statement import Flow, NonlocalTerm
from fem_epi.system.flows import Flows


class RoadFlows(Flows):
    """Flows in people per length and time, at the road's nodes. `residents` are the field's compartments."""

    key = "a flow along the roads"
    place = ROADS

    def __init__(
        self,
        flows: Sequence[Flow],
        symbols: Mapping[str, Any],
        coefficients: Coefficients,
        population: Floats,
        residents: Sequence[str],
        travellers: Sequence[str],
    ) -> None:
        field, road = coefficients.field, coefficients.nodes[ROADS]
        self._trace, self._deposit, self._travellers = trace(field, road), deposit(field, road), travellers
        beside = {name: NonlocalTerm(name, operator=self._trace) for name in residents}
        super().__init__(
            flows, symbols, coefficients, {"N": self._trace.apply(population)}, lambda _: beside, {}
        )
        for name in sorted({*self.variables} - {*residents, *travellers}):
            raise InputError(
                f"model: a flow along the roads uses {name}, which acts in the field. Remove it."
            )
        nobody = {symbols[name]: ufl.zero() for name in self.variables}
        self.linear = self._partials[1].names.isdisjoint(self.variables) and all(
            ufl.replace(ufl.as_ufl(flow.rate), nobody) == 0 for flow in flows
        )

    def deliver(self, flow: Flow, amount: Values, change: Blocks) -> None:
        per_area = self._deposit.apply(amount)
        for name, sign in self.ends(flow):
            if name in change:
                change[name][0] += sign * (amount if name in self._travellers else per_area)

    def deliver_transpose(self, flow: Flow, adjoint: Blocks) -> Floats:
        worth = [
            sign
            * (
                adjoint[name][0]
                if name in self._travellers
                else self._deposit.apply_transpose(adjoint[name][0])
            )
            for name, sign in self.ends(flow)
        ]
        return np.sum(worth, axis=0)

    def linearise(self, time: float, state: Blocks) -> Iterator[Coupling]:
        for flow, slopes in zip(self.flows, self.partials(self.values(time, state)), strict=True):
            for source, slope in slopes.items():
                from_road = source in self._travellers
                # A coupling's slope lies at its target's nodes.
                in_field = self._trace.apply_transpose(slope) if from_road else self._deposit.apply(slope)
                for target, sign in self.ends(flow):
                    to_road = target in self._travellers
                    yield Coupling(
                        source=source,
                        target=target,
                        slope=sign * (slope if to_road else in_field),
                        operator=None if from_road == to_road else self._trace if to_road else self._deposit,
                        new_infections=flow.new_infections and target == flow.target,
                        place=ROADS,
                    )
