"""A term of the equations X' = the sum of the terms, and the blocks of its Jacobian.

Stepping, thresholds, speeds, final states and the adjoint reach a model through these two classes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from fem_epi.arrays import Entries, Floats, Integers
from fem_epi.fem.layout import Blocks, Layout, weighted_sum
from fem_epi.fem.operator import Operator
from fem_epi.fem.places import FIELD, Place
from fem_epi.fem.sampling import Values
from fem_epi.parallel import Comm

# Cumulative counts, which a state carries beside the compartments. No compartment can have these names.
INFECTIONS = "new infections"
BORN = "births less deaths"
THROUGH_WALLS = "gain through walls"  # at most zero


class Term(ABC):
    """A part of the state's rate of change. Its methods are collective.

    Attributes:
        key: What messages call it, such as "model.terms".
        reads: The compartments on which it depends.
        changes: Those that it changes, with BORN if it adds or removes people and INFECTIONS if it infects.
        linear: Whether it is linear in the state. Only then can a final state be found without simulating.
    """

    key: str
    reads: Collection[str]
    changes: Collection[str]
    linear: bool = False

    @abstractmethod
    def add_rates(self, time: float, state: Blocks, change: Blocks) -> None:
        """Add its rate of change to `change`. Both hold arrays (age classes, nodes) by compartment."""

    @abstractmethod
    def linearise(self, time: float, state: Blocks) -> Iterable[Coupling]:
        """The blocks of its Jacobian. They are the same in number and order at every time and state."""

    def fastest_rate(self, time: float) -> float:
        """For a term that only moves people, a bound on its eigenvalues. It limits the explicit step."""
        return 0.0


class LinearTerm(Term):
    """A term that is its own Jacobian, so that it need only list the blocks."""

    linear = True

    def add_rates(self, time: float, state: Blocks, change: Blocks) -> None:
        add_couplings(self.linearise(time, state), state, change)


@dataclass(frozen=True, kw_only=True, eq=False)
class Coupling:
    """A block of a Jacobian: the rate of change of `target` gains `slope` times `operator(source)`.

    Attributes:
        slope: A factor at the target's nodes.
        operator: From the source's nodes to the target's; None where each node acts on itself alone.
        new_infections: Whether it belongs to F in the next-generation operator F V^-1.
        place: Where it happens, so that the analysis can leave the roads out.
        age_weights: For a source with an age, the weights by which its age classes are summed first.
            Without them, each age class feeds the same one of the target.
        by_age: The name of those weights, for the Laplace transform in age.
        age_shares: For a target with an age, the share that each age class gets.
    """

    source: str
    target: str
    slope: Values = 1.0
    operator: Operator | None = None
    new_infections: bool = False
    place: Place = FIELD
    age_weights: Floats | None = None
    by_age: str | None = None
    age_shares: Floats | None = None

    def apply(self, block: Floats) -> Floats:
        """Collective. What an array (age classes, nodes) of the source adds to the target's rate."""
        rows = block if self.age_weights is None else weighted_sum(self.age_weights, block)[None]
        if self.operator:
            rows = np.array([self.operator.apply(row) for row in rows])
        return self.slope * rows if self.age_shares is None else np.outer(self.age_shares, self.slope * rows)

    def apply_transpose(self, block: Floats) -> Floats:
        """Collective. The transpose of `apply`: from an array like the target's to one like the source's."""
        rows = self.slope * (block if self.age_shares is None else (self.age_shares @ block)[None])
        if self.operator:
            rows = np.array([self.operator.apply_transpose(row) for row in rows])
        return rows if self.age_weights is None else self.age_weights * rows

    def entries(self, layout: Layout) -> Iterator[Entries]:
        """Collective. Its sparse entries in a state's global numbering; none if it has no matrix."""
        source, target = layout[self.source], layout[self.target]
        assert source.nodes is not None and target.nodes is not None
        matrix: Entries | None
        if self.operator is None:
            own = np.arange(target.size)
            matrix = own, source.nodes.first + own, np.ones(target.size)
        else:
            matrix = self.operator.entries() if self.age_weights is None else None
        if matrix is None:
            return
        rows, columns, values = matrix
        values = values * np.broadcast_to(self.slope, target.size)[rows]
        for row_class, column_class, factor in self._age_pairs(source.age_classes, layout.comm):
            yield (
                layout.global_index(self.target, target.nodes.first + rows, row_class),
                layout.global_index(self.source, columns, column_class),
                values * factor,
            )

    def _age_pairs(self, count: int, comm: Comm) -> Iterator[tuple[int, int, Values]]:
        if self.age_weights is None and self.age_shares is None:
            yield from ((age_class, age_class, 1.0) for age_class in range(count))
            return
        shares = np.ones(1) if self.age_shares is None else self.age_shares
        weights = np.ones((1, 1)) if self.age_weights is None else self.age_weights
        for row, column in product(np.flatnonzero(shares), classes_in_use(weights, comm)):
            yield int(row), int(column), shares[row] * weights[column]


def add_couplings(couplings: Iterable[Coupling], state: Blocks, change: Blocks) -> None:
    """Collective. Add the product of these blocks of a Jacobian with `state` to `change`."""
    for coupling in couplings:
        change[coupling.target][:] += coupling.apply(state[coupling.source])


def add_transposes(couplings: Iterable[Coupling], adjoint: Blocks, change: Blocks) -> None:
    """Collective. Add the product of their transposes with `adjoint` to `change`."""
    for coupling in couplings:
        change[coupling.source][:] += coupling.apply_transpose(adjoint[coupling.target])


def classes_in_use(block: Floats, comm: Comm) -> Integers:
    """Collective. The age classes of an array (age classes, nodes) that are not zero on every rank."""
    return np.flatnonzero(comm.allreduce(block.any(axis=1).astype(int)))
