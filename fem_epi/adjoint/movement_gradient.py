"""The derivative of the movement's weak form by each of its coefficients, place by place."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from fem_epi.adjoint.scheme import Stage
from fem_epi.arrays import Floats
from fem_epi.fem.compiling import compiled_form
from fem_epi.fem.nodes import Nodes, traced
from fem_epi.fem.places import ROADS
from fem_epi.fem.weak_form import FormBlock
from fem_epi.system.crowding import CrowdedMovement
from fem_epi.system.system import System


class _Argument(NamedTuple):
    """A function that holds a compartment of the state, or for a test of the adjoint, times any factors."""

    nodes: Nodes
    name: str
    is_test: bool
    factors: Floats | None
    function: fem.Function


class MovementGradient:
    """The outcome's derivative by the values of the coefficients that move one group of compartments.

    A field's coefficient has a value at each node. A road's has one at each dof of each cell, so that the
    roads which meet at a junction are told apart. Everything here is collective.
    """

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self._system, self._names, movement = system, names, system.movement
        self._arguments: list[_Argument] = []
        self._forms: dict[str, fem.Form] = {}
        blocks = [block for block in movement.blocks if block.test in names]
        for key in movement.keys(names):
            symbol = movement.symbols.coefficients[key]
            parts = [self._functional(block) for block in blocks if symbol in block.form.coefficients()]
            form = ufl.derivative(sum(parts[1:], parts[0]), symbol, ufl.TestFunction(symbol.function_space))
            self._forms[key] = compiled_form(form, system.comm)

    def __call__(self, stage: Stage) -> Iterator[tuple[str, Floats]]:
        """A stage's part of the derivative, for each coefficient's key."""
        system, names, movement = self._system, self._names, self._system.movement
        (
            movement.frozen(system.layout.views(stage.state))
            if isinstance(movement, CrowdedMovement)
            else movement
        ).fill(stage.time, self._forms)
        trials = system.layout.rows(stage.state, names) * movement.scaling(names)
        tests = system.layout.rows(stage.by_movement, names) / -movement.mass(names)
        layout, sums = movement.layout(names), dict.fromkeys(self._forms, np.zeros(1))
        for age_class in zip(trials, tests, strict=True):
            for nodes, name, is_test, factors, function in self._arguments:
                home, values = movement.nodes[name], age_class[is_test][layout[name].span]
                function.x.array[:] = traced(home, nodes, values)
                if factors is not None:
                    function.x.array[:] *= factors
            for key, form in self._forms.items():
                sums[key] = sums[key] + fem.assemble_vector(form).array
        for key, by_dof in sums.items():
            nodes, space = system.coefficients[key].nodes, movement.symbols.coefficients[key].function_space
            on_roads = nodes.place is ROADS
            yield key, by_dof[space.dofmap.list[: len(nodes.cells)]] if on_roads else nodes.collect(by_dof)

    def _functional(self, block: FormBlock) -> Any:
        """The block, with the adjoint for its test function and the state for its trial function."""
        test, trial = block.form.arguments()
        functions = {
            test: self._function(block.nodes, block.test, True, block.test_factors),
            trial: self._function(block.nodes, block.trial, False, block.trial_factors),
        }
        return ufl.replace(block.form, functions)

    def _function(self, nodes: Nodes, name: str, is_test: bool, factors: Floats | None) -> fem.Function:
        for argument in self._arguments:
            if argument[:3] == (nodes, name, is_test) and argument.factors is factors:
                return argument.function
        self._arguments.append(_Argument(nodes, name, is_test, factors, fem.Function(nodes.space)))
        return self._arguments[-1].function
