"""Where each compartment sits in a rank's part of the state vector."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import Comm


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

    def __getitem__(self, name: str) -> Block:
        return self._blocks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def views(self, state: Floats) -> dict[str, Floats]:
        """Each block that `state` reaches, as an array (age classes, nodes) that shares its memory."""
        return {
            name: state[block.start : block.stop].reshape(block.age_classes, block.size)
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
