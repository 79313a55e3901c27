"""Movement whose diffusion depends on the compartments: X_t = -L(state) X."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.layout import Blocks, summed
from fem_epi.fem.nodes import Nodes, traced
from fem_epi.fem.places import FIELD
from fem_epi.fem.symbols import Symbols
from fem_epi.fem.term import Coupling
from fem_epi.fem.trace import deposit
from fem_epi.fem.weak_form import FormBlock
from fem_epi.system.movement import Movement
from fem_epi.system.transport_checks import NodalTransport


class CrowdedMovement(Movement):
    """Movement whose diffusion depends on the compartments.

    It has a matrix only once it is `frozen` at a state. Everything here is collective.

    Attributes:
        crowded: The blocks that depend on the state.
    """

    key = "a diffusion that depends on the compartments"
    linear = False

    def __init__(
        self,
        blocks: Sequence[FormBlock],
        symbols: Symbols,
        nodes: Mapping[str, Nodes],
        transports: Sequence[NodalTransport] = (),
    ) -> None:
        super().__init__(blocks, symbols, nodes, transports)
        self.crowded = [block for block in blocks if symbols.compartments_in(block.form)]
        self._plain = Movement([block for block in blocks if block not in self.crowded], symbols, nodes)
        self.reads = {
            *self.reads,
            *(name for block in blocks for name in symbols.compartments_in(block.form)),
        }
        # Each crowded block, applied to a function that holds what it moves.
        self._moved = [
            symbols.function(block.nodes, f"moved {row}") for row, block in enumerate(self.crowded)
        ]
        self._actions = [
            replace(block, form=ufl.action(block.form, moved))
            for block, moved in zip(self.crowded, self._moved, strict=True)
        ]
        self._keys = sorted({key for block in self.crowded for key in symbols.keys_in(block.form)})

    def fill(self, time: float, keys: Iterable[str]) -> None:
        raise NotApplicable(f"This cannot be computed with {self.key}.")

    def frozen(self, state: Blocks) -> Movement:
        """The linear movement with the diffusion of this state."""
        return _Frozen(self, self.blocks, state)

    def add_rates(self, time: float, state: Blocks, change: Blocks) -> None:
        self._plain.add_rates(time, state, change)
        self.hold(time, self._keys, state)
        for action in self._actions:
            parts, nodes = fem.assemble_vector(action.compiled()).array, action.nodes
            loss = nodes.collect(parts if action.test_factors is None else parts * action.test_factors)
            loss, home = loss / nodes.weights, self.nodes[action.test]
            change[action.test][0] -= loss if home is nodes else deposit(home, nodes).apply(loss)

    def linearise(self, time: float, state: Blocks) -> Iterator[Coupling]:
        for blocks in (self.blocks, self._derivatives):
            yield from _Frozen(self, blocks, state).linearise(time, state)

    def hold(self, time: float, keys: Iterable[str], state: Blocks) -> None:
        """Give the forms' functions their values at this time and state."""
        self.symbols.fill(time, keys)
        self.symbols.fill_densities(state)
        for block, moved in zip(self.crowded, self._moved, strict=True):
            values = block.nodes.spread(summed(state[block.trial]) * self.scaling([block.trial]))
            moved.x.array[:] = values if block.trial_factors is None else values * block.trial_factors

    @cached_property
    def _derivatives(self) -> list[FormBlock]:
        """What a change of each density does through the diffusion. It is zero among those who are absent."""
        return [
            replace(
                action,
                trial=name,
                form=ufl.derivative(action.form, density, ufl.TrialFunction(action.nodes.space)),
                trial_factors=self._unscaled(name, action.nodes),
                ignores_exponent=True,
            )
            for action in self._actions
            for name, density in self.symbols.compartments_in(action.form).items()
        ]

    def _unscaled(self, name: str, over: Nodes) -> Floats | None:
        """The factors that undo `scaling`, at the dofs of `over`."""
        home, relative = self.nodes[name], self.symbols.relative
        if home.place is not FIELD or not np.ndim(relative):
            return None
        return traced(home, over, relative)


class _Frozen(Movement):
    """Some blocks of a crowded movement, with their densities held at a state."""

    def __init__(self, whole: CrowdedMovement, blocks: Sequence[FormBlock], state: Blocks) -> None:
        super().__init__(blocks, whole.symbols, whole.nodes)
        self._whole, self._state = whole, {name: block.copy() for name, block in state.items()}

    def fill(self, time: float, keys: Iterable[str]) -> None:
        self._whole.hold(time, keys, self._state)
