"""Where each compartment sits in a rank's part of the state vector."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import Comm

type Blocks = Mapping[str, Floats]  # an array (age classes, nodes) for each compartment


@dataclass(frozen=True)
class Block:
    """One compartment's entries, age class after age class. `nodes` is None on roads that do not exist."""

    start: int
    age_classes: int
    nodes: Nodes | None

    @cached_property
    def size(self) -> int:
        return self.nodes.size if self.nodes else 0

    @cached_property
    def stop(self) -> int:
        return self.start + self.age_classes * self.size

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def weights(self) -> Floats:
        return self.nodes.weights if self.nodes else np.empty(0)


class Layout(Mapping[str, Block]):
    """Blocks by name, from each one's number of age classes and its nodes."""

    def __init__(self, shapes: Mapping[str, tuple[int, Nodes | None]], comm: Comm) -> None:
        self.comm, self.size = comm, 0
        self._blocks: dict[str, Block] = {}
        for name, (age_classes, nodes) in shapes.items():
            self._blocks[name] = Block(self.size, age_classes, nodes)
            self.size = self._blocks[name].stop
        sizes = [
            block.age_classes * np.diff(block.nodes.ranges) if block.nodes else np.zeros(comm.size, int)
            for block in self._blocks.values()
        ]
        starts = np.cumsum([0, *np.transpose(sizes).ravel()])[:-1].reshape(comm.size, -1)
        self._starts = dict(zip(self._blocks, starts.T, strict=True))  # in the global vector, on each rank
        self.first = int(starts[comm.rank, 0])  # the global index of this rank's first entry

    def __getitem__(self, name: str) -> Block:
        return self._blocks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def own_indices(self) -> Integers:
        """The global index of each of this rank's entries."""
        return self.first + np.arange(self.size)

    def global_index(self, name: str, numbers: Integers, age_class: int = 0) -> Integers:
        """Where a compartment's values at these global nodes lie in the global vector."""
        nodes = self[name].nodes
        assert nodes is not None
        offsets = self._starts[name] + age_class * np.diff(nodes.ranges) - nodes.ranges[:-1]
        return np.asarray(numbers + offsets[np.searchsorted(nodes.ranges, numbers, side="right") - 1])

    def views[T: np.ndarray](self, state: T) -> dict[str, T]:
        """Each block that `state` reaches, as an array (age classes, nodes) that shares its memory."""
        return {
            name: cast(T, state[block.span].reshape(block.age_classes, block.size))
            for name, block in self._blocks.items()
            if block.stop <= len(state)
        }

    def densities(self, state: Floats) -> dict[str, Floats]:
        """Each block summed over age. One without age classes shares the state's memory."""
        return {name: summed(age_classes) for name, age_classes in self.views(state).items()}

    def rows(self, state: Floats, names: Sequence[str]) -> Floats:
        """A view of neighbouring blocks: a row for each age class of a lone block, else one row."""
        first = self[names[0]]
        return state[first.start : self[names[-1]].stop].reshape(
            first.age_classes, sum(self[n].size for n in names)
        )

    def vector(self) -> PETSc.Vec:
        """Collective. A state of zeros."""
        return PETSc.Vec().createMPI((self.size, None), comm=self.comm)


def summed(age_classes: Floats) -> Floats:
    """The density that these age classes hold."""
    return age_classes[0] if len(age_classes) == 1 else age_classes.sum(axis=0)


def weighted_sum(weights: Floats, block: Floats) -> Floats:
    """A block summed over age, with weights of the shape (age classes, 1 or nodes)."""
    return np.asarray(
        weights[:, 0] @ block if weights.shape[1] == 1 else np.einsum("an,an->n", weights, block)
    )
