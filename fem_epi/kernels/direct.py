"""A user's kernel K(x, y), applied block by block. Everything here is collective."""

from __future__ import annotations

from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.operator import Operator
from fem_epi.kernels.blocks import Block, assemble
from fem_epi.kernels.rows import Layers


class Direct:
    """What every exponent and every combination of the layers shares."""

    def __init__(self, layers: Layers, nodes: Nodes) -> None:
        self.nodes, self.depth = nodes, len(layers)
        self.blocks = assemble(layers, nodes)
        self.numbers = np.unique(
            np.concatenate([np.empty(0, int), *(block.numbers for block in self.blocks)])
        )
        self.columns = [np.searchsorted(self.numbers, block.numbers) for block in self.blocks]
        self.copies = _Copies(nodes, self.numbers, 1)

    def with_exponent(self, exponent: Floats, factors: Floats | None = None) -> _Weighted:
        """The sum of the layers, each times its factor, with the weight exp(exponent.(x - y))."""
        return _Weighted(self, exponent, np.ones(self.depth) if factors is None else factors)

    def apply_layers(self, values: Floats, exponent: Floats) -> Floats:
        """The sum of each layer, with the exponent's weight, applied to its own column of `values`."""
        copies, result = self._deep_copies.fetch(values), np.empty(len(values))
        for block, columns in zip(self.blocks, self.columns, strict=True):
            left, right = _weights(block, exponent)
            fields = block.profiles.T @ copies[columns].T * right
            result[block.rows] = left * (block.parts @ fields[:, :, None]).sum(axis=(0, 2))
        return result

    def apply_layers_transpose(self, values: Floats, exponent: Floats) -> Floats:
        """The transpose of `apply_layers`."""
        copies = np.zeros((len(self.numbers), self.depth))
        for block, columns in zip(self.blocks, self.columns, strict=True):
            left, right = _weights(block, exponent)
            fields = (left * values[block.rows]) @ block.parts * right
            np.add.at(copies, columns, (block.profiles @ fields).T)
        return self._deep_copies.add_back(copies.ravel()).reshape(len(values), self.depth)

    @cached_property
    def _deep_copies(self) -> _Copies:
        return _Copies(self.nodes, self.numbers, self.depth)


def _weights(block: Block, exponent: Floats) -> tuple[Floats | float, Floats | float]:
    """The factors of exp(exponent.(x - y)) at a block's targets and sources."""
    if not exponent.any():
        return 1.0, 1.0
    return np.exp(block.targets @ exponent), np.exp(-block.sources @ exponent)


class _Weighted(Operator):
    def __init__(self, shared: Direct, exponent: Floats, factors: Floats) -> None:
        self.copies, self.pieces = shared.copies, []
        for block, columns in zip(shared.blocks, shared.columns, strict=True):
            (scale, matrix), (left, right) = block.combined(factors), _weights(block, exponent)
            self.pieces.append((block.rows, columns, scale * left, matrix, right))

    def apply(self, values: Floats) -> Floats:
        copies, result = self.copies.fetch(values).ravel(), np.empty(len(values))
        for rows, columns, left, matrix, right in self.pieces:
            result[rows] = left * (matrix @ (right * copies[columns]))
        return result

    def apply_transpose(self, values: Floats) -> Floats:
        parts = np.zeros(self.copies.count)
        for rows, columns, left, matrix, right in self.pieces:
            np.add.at(parts, columns, (left * values[rows]) @ matrix * right)
        return self.copies.add_back(parts)


class _Copies:
    """This rank's copies of some nodes from all ranks, with `width` values at each."""

    def __init__(self, nodes: Nodes, numbers: Integers, width: int) -> None:
        self.count, self.width = len(numbers), width
        self.owned = PETSc.Vec().createMPI((nodes.size * width, None), bsize=width, comm=nodes.comm)
        self.local = PETSc.Vec().createSeq(self.count * width, bsize=width, comm=MPI.COMM_SELF)
        sources = PETSc.IS().createBlock(width, numbers.astype(PETSc.IntType), comm=MPI.COMM_SELF)
        self.scatter = PETSc.Scatter().create(self.owned, sources, self.local, None)

    def fetch(self, values: Floats) -> Floats:
        self.owned.array[:] = values.ravel()
        self.scatter.scatter(self.owned, self.local)
        return np.array(self.local.array_r).reshape(self.count, self.width)

    def add_back(self, parts: Floats) -> Floats:
        """The transpose of `fetch`."""
        self.local.array[:] = parts
        self.owned.zeroEntries()
        self.scatter.scatter(self.local, self.owned, addv=True, mode=PETSc.ScatterMode.REVERSE)
        return np.array(self.owned.array_r)
