"""The term of a model's weak form: mass * X_t = -matrix (scaling * X). It is stepped implicitly."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Entries, Floats, Integers, Mask
from fem_epi.fem.coefficients import Coefficients
from fem_epi.fem.layout import Blocks, Layout
from fem_epi.fem.matrices import matrix_from_entries
from fem_epi.fem.nodes import Nodes, trace_dofs
from fem_epi.fem.places import FIELD, Place
from fem_epi.fem.symbols import Symbols
from fem_epi.fem.term import Coupling, LinearTerm
from fem_epi.fem.weak_form import FormBlock
from fem_epi.system.movement_operator import MovementOperator
from fem_epi.system.transport_checks import NodalTransport

type Names = Sequence[str]


class Movement(LinearTerm):
    """Diffusion, drift, exchange with the roads and a user's own forms.

    Over a list of compartments, a rank's rows are its nodes of each in turn. `transports` are the statements
    from which some of the blocks come.
    """

    key = "the model's movement"

    def __init__(
        self,
        blocks: Sequence[FormBlock],
        symbols: Symbols,
        nodes: Mapping[str, Nodes],
        transports: Sequence[NodalTransport] = (),
    ) -> None:
        self.blocks, self.nodes, self.transports = blocks, nodes, transports
        self.symbols, self._relative = symbols, symbols.relative
        self.coefficients: Coefficients = symbols.nodal
        self.comm = self.coefficients.comm
        self.reads, self.changes = {block.trial for block in blocks}, {block.test for block in blocks}
        joined = {name: {name} for name in nodes}
        for block in blocks:
            both = joined[block.test] | joined[block.trial]
            joined |= dict.fromkeys(both, both)
        moving = [name for name in nodes if name in self.reads or name in self.changes]
        # The compartments that move, in sets that exchange people with no other.
        self.groups = list(dict.fromkeys(tuple(n for n in moving if n in joined[name]) for name in moving))
        self._latest: dict[tuple[str, str, Place], tuple[int, MovementOperator]] = {}

    def linearise(self, time: float, state: Blocks) -> Iterator[Coupling]:
        for key in dict.fromkeys((block.test, block.trial, block.nodes.place) for block in self.blocks):
            test, trial, place = key
            version = self.version(time, (test, trial))
            if key not in self._latest or self._latest[key][0] != version:
                self._latest[key] = version, self.operator(time, [test], [trial], place)
            yield Coupling(source=trial, target=test, slope=-1.0, operator=self._latest[key][1], place=place)

    def operator(
        self, time: float, names: Names, sources: Names | None = None, place: Place | None = None
    ) -> MovementOperator:
        """L in X_t + L X = 0: its rows for `names` and its columns for `sources`, from one place or all."""
        return MovementOperator(
            partial(self._per_mass, time, names, sources or names, place), self.coefficients.field
        )

    def keys(self, names: Names) -> list[str]:
        """The coefficients that move these compartments."""
        blocks = self.among(names, names, None)
        return sorted({key for block in blocks for key in self.symbols.keys_in(block.form)})

    def version(self, time: float, names: Names) -> int:
        """Collective. A number that changes whenever the matrix of these compartments does."""
        return sum(self.coefficients[key].at(time).version for key in self.keys(names))

    def fill(self, time: float, keys: Iterable[str]) -> None:
        """Collective. Give these coefficients' symbols their values at a time, ready for assembly."""
        for transport in self.transports:
            transport.check(time, {})
        self.symbols.fill(time, keys)

    def layout(self, names: Names) -> Layout:
        """Where these compartments lie in a vector that the matrix acts on."""
        return Layout({name: (1, self.nodes[name]) for name in names}, self.comm)

    def mass(self, names: Names) -> Floats:
        """The lumped mass of each row."""
        return np.concatenate([self.nodes[name].weights for name in names])

    def scaling(self, names: Names) -> Floats:
        """N_ref / W in the field under frequency mixing, and 1 otherwise."""
        places = [self.nodes[name] for name in names]
        return np.concatenate([np.ones(n.size) / (self._relative if n.place is FIELD else 1) for n in places])

    def shared(self, names: Names) -> Mask:
        """Collective. The rows whose nodes lie where ranks meet."""
        return np.concatenate([self.nodes[name].shared for name in names])

    def matrix(
        self,
        time: float,
        names: Names,
        sources: Names | None = None,
        place: Place | None = None,
        exponent: Floats | None = None,
    ) -> PETSc.Mat:
        """Collective. The weak form; with an `exponent` q, acting on exp(-q.x) X.

        Its entries are quadratic in q. Without other `sources` it is square, and stores its diagonal.
        """
        sizes = self.layout(names).size, self.layout(sources or names).size
        parts = self.entries(time, names, sources, place, exponent)
        rows, columns, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        del parts
        draft = matrix_from_entries(rows, columns, values, sizes, self.comm)
        del rows, columns, values
        # A copy sheds the maps from coordinates, which are larger than the matrix.
        sizes, csr = draft.getSizes(), draft.getValuesCSR()
        draft.destroy()
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)

    def entries(
        self,
        time: float,
        names: Names,
        sources: Names | None = None,
        place: Place | None = None,
        exponent: Floats | None = None,
    ) -> list[Entries]:
        """Collective. Those of `matrix`: one part for each of its blocks, and then parts of zeros.

        The zeros give a square matrix its diagonal and a symmetric pattern.
        """
        by_row, by_column = self.layout(names), self.layout(sources or names)
        self.fill(time, self.keys([*by_row, *by_column]))
        blocks, parts = self.among(names, sources or names, place), list[Entries]()
        for block in blocks:
            rows, columns, values = block.entries(exponent)
            test, trial = (
                _indices(by_row, block.test, block.nodes),
                _indices(by_column, block.trial, block.nodes),
            )
            parts.append((test[rows], trial[columns], values))
        own = by_row.own_indices().astype(PETSc.IntType)
        if list(by_row) != list(by_column):
            return [*parts, (own[:0], own[:0], np.zeros(0))]
        mirrored = [
            (columns, rows, np.zeros(len(rows)))
            for block, (rows, columns, _) in zip(blocks, parts, strict=True)
            if block.test != block.trial
        ]
        return [*parts, *mirrored, (own, own, np.zeros(len(own)))]

    def _per_mass(
        self, time: float, names: Names, sources: Names, place: Place | None, exponent: Floats | None
    ) -> PETSc.Mat:
        matrix = self.matrix(time, names, sources, place, exponent)
        right, left = matrix.createVecs()
        left.array[:], right.array[:] = 1 / self.mass(names), self.scaling(sources)
        matrix.diagonalScale(left, right)
        return matrix

    def among(self, tests: Names, trials: Names, place: Place | None = None) -> list[FormBlock]:
        """The blocks by which `trials` act on `tests`, in one place or in all."""
        return [
            block
            for block in self.blocks
            if block.test in tests and block.trial in trials and place in (None, block.nodes.place)
        ]


def _indices(layout: Layout, name: str, over: Nodes) -> Integers:
    """The global index of a compartment at each dof of `over`."""
    nodes = layout[name].nodes
    assert nodes is not None
    numbers = nodes.numbers if nodes is over else nodes.numbers[trace_dofs(nodes, over)]
    return layout.global_index(name, numbers).astype(PETSc.IntType)
