"""A model's movement as PETSc matrices: mass * X_t = -matrix (scaling * X)."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.fem.nodes import Nodes, trace_dofs
from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import Values
from fem_epi.fem.symbols import Symbols
from fem_epi.fem.weak_form import FormBlock


class Movement:
    """Over a list of compartments, a rank's rows are its nodes of each in turn."""

    def __init__(
        self, terms: Sequence[FormBlock], symbols: Symbols, nodes: Mapping[str, Nodes], relative: Values
    ) -> None:
        self.terms, self.nodes = terms, nodes
        self._symbols, self._relative = symbols, relative
        self.comm = symbols.medium.comm
        joined = {name: {name} for name in nodes}
        for term in terms:
            both = joined[term.test] | joined[term.trial]
            joined |= dict.fromkeys(both, both)
        moving = [name for name in nodes if any(name in (term.test, term.trial) for term in terms)]
        # The compartments that move, in sets that exchange people with no other.
        self.groups = list(dict.fromkeys(tuple(n for n in moving if n in joined[name]) for name in moving))

    def keys(self, names: Sequence[str]) -> list[str]:
        """The coefficients that move these compartments."""
        return sorted({key for term in self._among(names) for key in self._symbols.keys_in(term.form)})

    def mass(self, names: Sequence[str]) -> Floats:
        return np.concatenate([self.nodes[name].weights for name in names])

    def scaling(self, names: Sequence[str]) -> Floats:
        """N_ref / W in the field under frequency mixing, and 1 otherwise."""
        spaces = [self.nodes[name] for name in names]
        return np.concatenate([np.ones(n.size) / (1 if n.place is ROADS else self._relative) for n in spaces])

    def shared(self, names: Sequence[str]) -> Mask:
        """Collective. The rows whose nodes lie where ranks meet."""
        return np.concatenate([self.nodes[name].shared for name in names])

    def matrix(self, names: Sequence[str], exponent: ArrayLike | None = None) -> PETSc.Mat:
        """Collective. The weak form at the medium's time; with a `exponent` q, acting on exp(-q.x) X.

        Its entries are quadratic in q. Its diagonal is always stored.
        """
        self._symbols.fill(self.keys(names))
        ranges = sum(self.nodes[name].ranges for name in names)
        assert isinstance(ranges, np.ndarray)
        own = np.arange(*ranges[self.comm.rank : self.comm.rank + 2], dtype=PETSc.IntType)
        parts: list[tuple[Integers, Integers, Floats]] = [(own, own, np.zeros(len(own)))]
        for term in self._among(names):
            rows, columns, values = term.entries(None if exponent is None else np.atleast_1d(exponent))
            test, trial = (self._numbers(name, names, term.nodes, ranges) for name in (term.test, term.trial))
            parts.append((test[rows], trial[columns], values))
        rows, columns, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        del parts
        sizes = ((len(own), int(ranges[-1])),) * 2
        draft = PETSc.Mat().create(self.comm)
        draft.setSizes(sizes)
        draft.setType("aij")
        draft.setPreallocationCOO(rows, columns)
        draft.setValuesCOO(values)
        # A copy sheds the maps from coordinates, which are larger than the matrix.
        csr = draft.getValuesCSR()
        draft.destroy()
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)

    def spans(self, names: Sequence[str]) -> list[slice]:
        """Each compartment's rows on this rank."""
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *(self.nodes[name].size for name in names)]))]

    def _among(self, names: Sequence[str]) -> list[FormBlock]:
        """The terms that couple these compartments."""
        return [term for term in self.terms if term.test in names and term.trial in names]

    def _numbers(self, name: str, names: Sequence[str], over: Nodes, ranges: Integers) -> Integers:
        """The global row of a compartment at each dof of `over`."""
        nodes = self.nodes[name]
        numbers = nodes.numbers if nodes is over else nodes.numbers[trace_dofs(nodes, over)]
        before = sum(np.diff(self.nodes[other].ranges) for other in names[: list(names).index(name)])
        owners = np.searchsorted(nodes.ranges, numbers, side="right") - 1
        return (numbers + (ranges[:-1] + before - nodes.ranges[:-1])[owners]).astype(PETSc.IntType)
