"""What happens at each place: flows between compartments, and growing older."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fem_epi.ages.ageing import Ageing
from fem_epi.arrays import Floats
from fem_epi.fem.coefficients import Medium
from fem_epi.fem.layout import summed
from fem_epi.fem.pointwise import Pointwise, partial
from fem_epi.fem.sampling import Values
from fem_epi.models.statement import Flow, NonlocalTerm

# Tallies, which a state carries beside the compartments. No compartment can have these names.
INFECTIONS = "new infections"
BORN = "births less deaths"

type Blocks = Mapping[str, Floats]


class Reaction:
    """The flows of a model on a medium. States come as `Layout.views`. Calls are collective.

    `symbols` names what the flows may read: compartments, readings, `fixed` values, and coefficients as
    "model.KEY". `nonlocal_terms` gives them for the medium's current values.
    """

    def __init__(
        self,
        flows: Sequence[Flow],
        symbols: Mapping[str, Any],
        medium: Medium,
        fixed: Mapping[str, Values],
        nonlocal_terms: Callable[[], Mapping[str, NonlocalTerm]],
        ageing: Mapping[str, Ageing],
    ) -> None:
        self.flows, self.symbols, self.medium = flows, symbols, medium
        self._fixed, self._current_readings, self.ageing = fixed, nonlocal_terms, ageing
        self._amounts = Pointwise([flow.rate for flow in flows], symbols)
        self._version = -1
        self._refresh()

    def _refresh(self) -> None:
        if self._version != self.medium.version:
            self._version = self.medium.version
            self._nonlocal_terms = self._current_readings()
            coefficients = {f"model.{key}": each.values for key, each in self.medium.coefficients.items()}
            self._given = {**self._fixed, **coefficients}

    @property
    def nonlocal_terms(self) -> Mapping[str, NonlocalTerm]:
        self._refresh()
        return self._nonlocal_terms

    @cached_property
    def variables(self) -> list[str]:
        """The compartments and readings on which some flow depends."""
        return [name for name in self.symbols if name in self._amounts.names and name not in self._given]

    def values(self, state: Blocks) -> dict[str, Values]:
        """Everything that the flows read, by name."""
        nonlocal_terms = self.nonlocal_terms
        return self._given | {
            name: self.read(nonlocal_terms[name], state[nonlocal_terms[name].of])
            if name in nonlocal_terms
            else summed(state[name])
            for name in self.variables
        }

    def amounts(self, values: Mapping[str, Values]) -> list[Values]:
        """The size of each flow."""
        return self._amounts(values)

    @cached_property
    def _partials(self) -> tuple[list[tuple[int, str]], Pointwise]:
        derivatives = {
            (row, name): derivative
            for row, flow in enumerate(self.flows)
            for name in self.variables
            if (derivative := partial(flow.rate, self.symbols[name])) != 0
        }
        return list(derivatives), Pointwise(list(derivatives.values()), self.symbols)

    def partials(self, values: Mapping[str, Values]) -> list[dict[str, Values]]:
        """For each flow, its derivative by each variable that it depends on."""
        places, derivatives = self._partials
        found: list[dict[str, Values]] = [{} for _ in self.flows]
        for (row, name), value in zip(places, derivatives(values), strict=True):
            found[row][name] = value
        return found

    def deliver(self, flow: Flow, amount: Values, change: Blocks) -> None:
        """Add what an amount of this flow does to those blocks that `change` holds."""
        ageing = self.ageing
        if flow.source and flow.source in change and flow.source not in ageing:
            change[flow.source][0] -= amount
        if flow.target and flow.target in change:
            if flow.target in ageing:
                entry = ageing[flow.target].entry
                for age_class in np.flatnonzero(entry):
                    change[flow.target][age_class] += entry[age_class] * amount
            else:
                change[flow.target][0] += amount
        if flow.new_infections and INFECTIONS in change:
            change[INFECTIONS][0] += amount
        if None in (flow.source, flow.target) and BORN in change:
            change[BORN][0] += amount if flow.source is None else -amount

    def rates(self, state: Blocks, change: Blocks) -> None:
        """Write the state's rate of change into `change`."""
        ageing = self.ageing
        for name, block in change.items():
            block[:] = ageing[name].rates(state[name]) if name in ageing else 0.0
        for flow, amount in zip(self.flows, self.amounts(self.values(state)), strict=True):
            self.deliver(flow, amount, change)

    def read(self, reading: NonlocalTerm, age_classes: Floats) -> Floats:
        """A reading's value, from its compartment's age classes."""
        if reading.by_age is None:
            values = summed(age_classes)
        elif (weights := self.ageing[reading.of].weights(reading.by_age)).shape[1] == 1:
            values = weights[:, 0] @ age_classes
        else:
            values = np.einsum("sn,sn->n", weights, age_classes)
        return reading.scale * (reading.contact.apply(values) if reading.contact else values)

    def release(self, time: float, state: Blocks) -> None:
        """Those who reach a maximal age all at once take the first flow out of their compartment."""
        for name, ageing in self.ageing.items():
            flow = next(flow for flow in self.flows if flow.source == name)
            self.deliver(flow, ageing.release(time, state[name]), state)
