"""The term of the flows between compartments, which act node by node."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fem_epi.ages.ageing import Ageing
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import Coefficients, CoefficientValues
from fem_epi.fem.layout import Blocks, summed, weighted_sum
from fem_epi.fem.places import FIELD
from fem_epi.fem.pointwise import Pointwise, partial
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import BORN, INFECTIONS, Coupling, Term
from fem_epi.fem.trace import values_at
from fem_epi.models.statement import Flow, NonlocalTerm

type NonlocalTerms = Mapping[str, NonlocalTerm]


class Flows(Term):
    """A model's flows. Everything here is collective.

    `symbols` names what they may read: compartments, nonlocal terms, `fixed` values, and coefficients as
    "model.KEY". `nonlocal_terms` gives those terms for the coefficients' values at a time.
    """

    key = "the model's flows"
    place = FIELD

    def __init__(
        self,
        flows: Sequence[Flow],
        symbols: Mapping[str, Any],
        coefficients: Coefficients,
        fixed: Mapping[str, Values],
        nonlocal_terms: Callable[[CoefficientValues], NonlocalTerms],
        ageing: Mapping[str, Ageing],
    ) -> None:
        self.flows, self.symbols, self._coefficients = flows, symbols, coefficients
        self._nonlocal_terms, self._ageing = nonlocal_terms, ageing
        self._amounts = Pointwise([flow.rate for flow in flows], symbols)
        self._version, self._nodes = -1, coefficients.nodes[self.place]
        self._keys = [key for key in coefficients if f"model.{key}" in self._amounts.names]
        for key in (key for key in self._keys if coefficients[key].nodes.place not in (FIELD, self.place)):
            raise InputError(f"model: a flow in the field uses {key}, which belongs to the roads.")
        self._fixed = dict(fixed) | {
            name: self._evaluate(0.0, term, {term.of: np.atleast_2d(fixed[term.of])})
            for name, term in nonlocal_terms(coefficients.at(0.0)).items()
            if term.of in fixed
        }
        given, _ = self._at(0.0)
        # The compartments and nonlocal terms on which some flow depends.
        self.variables = [name for name in symbols if name in self._amounts.names and name not in given]
        self.reads = {variable.of for variable in self.definitions(0.0).values()}
        self.changes = {name for flow in flows for name, _ in self.ends(flow)}

    def _at(self, time: float) -> tuple[dict[str, Values], NonlocalTerms]:
        values = self._coefficients.at(time)
        if self._version != values.version:
            coefficients = {f"model.{key}": values_at(self._nodes, values[key]) for key in self._keys}
            self._latest = {**self._fixed, **coefficients}, self._nonlocal_terms(values)
            self._version = values.version
        return self._latest

    def definitions(self, time: float) -> dict[str, NonlocalTerm]:
        """Each variable as a linear function of a compartment, which for most is the compartment itself."""
        _, nonlocal_terms = self._at(time)
        return {name: nonlocal_terms.get(name) or NonlocalTerm(name) for name in self.variables}

    def values(self, time: float, state: Blocks) -> dict[str, Values]:
        """Everything that the flows read, by name."""
        given, nonlocal_terms = self._at(time)
        return given | {
            name: self._evaluate(time, nonlocal_terms[name], state)
            if name in nonlocal_terms
            else summed(state[name])
            for name in self.variables
        }

    def _evaluate(self, time: float, term: NonlocalTerm, state: Blocks) -> Floats:
        if term.by_age is None:
            values = summed(state[term.of])
        else:
            values = weighted_sum(self._ageing[term.of].weights(time, term.by_age), state[term.of])
        return term.scale * (term.operator.apply(values) if term.operator else values)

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
        positions, derivatives = self._partials
        slopes: list[dict[str, Values]] = [{} for _ in self.flows]
        for (row, name), value in zip(positions, derivatives(values), strict=True):
            slopes[row][name] = value
        return slopes

    def ends(self, flow: Flow) -> Iterator[tuple[str, int]]:
        """Each block that a flow changes, with the sign. Ageing takes out those who leave by age."""
        if flow.source and flow.source not in self._ageing:
            yield flow.source, -1
        if flow.target:
            yield flow.target, 1
        if flow.new_infections:
            yield INFECTIONS, 1
        if None in (flow.source, flow.target):
            yield BORN, 1 if flow.source is None else -1

    def deliver(self, flow: Flow, amount: Values, change: Blocks) -> None:
        """Add what an amount of this flow does to those blocks that `change` holds."""
        for name, sign in self.ends(flow):
            if name not in change:
                continue
            if name in self._ageing:
                entry = self._ageing[name].entry
                for age_class in np.flatnonzero(entry):
                    change[name][age_class] += entry[age_class] * amount
            elif sign > 0:
                change[name][0] += amount
            else:
                change[name][0] -= amount

    def deliver_transpose(self, flow: Flow, adjoint: Blocks) -> Floats:
        """The transpose of `deliver`: what a unit of this flow is worth at each node."""
        worth = [
            sign * (self._ageing[name].entry @ adjoint[name] if name in self._ageing else adjoint[name][0])
            for name, sign in self.ends(flow)
        ]
        return np.sum(worth, axis=0)

    def add_rates(self, time: float, state: Blocks, change: Blocks) -> None:
        for flow, amount in zip(self.flows, self.amounts(self.values(time, state)), strict=True):
            self.deliver(flow, amount, change)

    def linearise(self, time: float, state: Blocks) -> Iterator[Coupling]:
        definitions, ageing = self.definitions(time), self._ageing
        for flow, slopes in zip(self.flows, self.partials(self.values(time, state)), strict=True):
            for name, slope in slopes.items():
                read = definitions[name]
                weights = ageing[read.of].weights(time, read.by_age) if read.of in ageing else None
                for target, sign in self.ends(flow):
                    yield Coupling(
                        source=read.of,
                        target=target,
                        slope=sign * slope * read.scale,
                        operator=read.operator,
                        new_infections=flow.new_infections and target == flow.target,
                        age_weights=None if weights is None else weights.copy(),
                        by_age=read.by_age,
                        age_shares=ageing[target].entry if target in ageing else None,
                    )
