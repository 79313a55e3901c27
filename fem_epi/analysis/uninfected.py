"""A system's equations while nobody becomes infected."""

from __future__ import annotations

import copy
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.places import FIELD
from fem_epi.fem.term import INFECTIONS, Coupling, Term, add_couplings
from fem_epi.models.statement import Flow
from fem_epi.parallel import anywhere, largest
from fem_epi.solvers.corrected import Corrected
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.shell import Map
from fem_epi.system.flows import Flows
from fem_epi.system.system import System


class Uninfected:
    """The equations of the compartments `names`, on whole states. Everything here is collective.

    If `names` holds the infected, they run their course but infect nobody. `watched` are the spans of those
    that must come to rest. That is `optional` if no answer depends on it.
    """

    def __init__(
        self, system: System, names: Collection[str], watched: Collection[str], *, optional: bool = False
    ) -> None:
        self.optional = optional
        self.system, self.comm, self.names, layout = system, system.comm, list(names), system.layout
        self.watched = [layout[name].span for name in names if name in watched]
        self.rows = np.zeros(layout.size, bool)
        for name in names:
            self.rows[layout[name].span] = True
        self.terms = [
            _without_infections(term) if isinstance(term, Flows) else term
            for term in system.terms
            if {*names} & {*term.changes} and (isinstance(term, Flows) or INFECTIONS not in term.changes)
        ]
        self.sparse: Direct | None = None

    def rates(self, state: Floats, time: float = 0.0) -> Floats:
        """The rate of change."""
        return np.where(self.rows, self.system.rates(time, state, self.terms), 0.0)

    def couplings(self, state: Floats, time: float = 0.0, terms: list[Term] | None = None) -> list[Coupling]:
        """The blocks of the Jacobian, of all its terms or of those given."""
        couplings = self.system.linearise(time, state, self.terms if terms is None else terms)
        return [c for c in couplings if c.source in self.names and c.target in self.names]

    def jacobian(self, state: Floats) -> _Jacobian:
        """At time 0. All share one matrix."""
        return _Jacobian(self, state)


def _without_infections(flows: Flows) -> Flows:
    """Those who would have been born infected are born susceptible, so that head counts are kept."""
    susceptible = {flow.target: flow.source for flow in flows.flows if flow.new_infections and flow.source}

    def muted(flow: Flow) -> Flow:
        target = None if flow.source else susceptible.get(flow.target)
        return replace(flow, source=None, target=target, new_infections=False)

    other = copy.copy(flows)
    other.flows = [muted(flow) if flow.new_infections else flow for flow in flows.flows]
    return other


class _Jacobian:
    def __init__(self, equations: Uninfected, state: Floats) -> None:
        self._equations, self._state, layout = equations, state, equations.system.layout
        self._couplings = [replace(c, slope=_finite(c.slope)) for c in equations.couplings(state)]
        entries = [list(coupling.entries(layout)) for coupling in self._couplings]
        self._matrix_free = [c for c, own in zip(self._couplings, entries, strict=True) if not own]
        own = layout.own_indices()
        parts = [(own, own, np.zeros(len(own))), *(part for block in entries for part in block)]
        rows, columns, self._values = map(np.concatenate, zip(*parts, strict=True))
        self._sparse = equations.sparse = equations.sparse or Direct(rows, columns, len(own), equations.comm)

    def gross(self, sizes: Floats) -> Floats:
        self._sparse.fill(np.abs(self._values))
        return self._sparse.apply(sizes) + np.abs(self._far(sizes))

    def inverse(self, shift: float) -> Map:
        values, matrix = -self._values, Corrected(self._sparse, self._equations.comm)
        values[: len(self._state)] = shift
        matrix.fill(values, *[self._far] * bool(self._matrix_free))
        return matrix.solve

    def instability(self) -> tuple[Floats, float]:
        system, state = self._equations.system, self._state
        layout, real = system.layout, np.zeros(len(state))
        names = [
            name
            for name in self._equations.names
            if system.unknowns[name].place is FIELD and name not in system.ageing
        ]
        local = np.zeros((system.field.size, len(names), len(names)))
        for c in self._couplings:
            if c.operator is None and c.source in names and c.target in names:
                local[:, names.index(c.target), names.index(c.source)] += c.slope
        # What is absent stays absent, however fast it would grow.
        present = np.array([state[layout[name].span] != 0 for name in names], bool)
        present = present.reshape(len(names), len(local)).T
        local *= present[:, :, None] & present[:, None, :]
        own = np.einsum("nii->ni", local)
        # By Gershgorin's discs, transfers and deaths alone are stable.
        doubtful = (np.abs(local).sum(axis=1) + 2 * np.minimum(own, 0) > 1e-9 * np.abs(own)).any(axis=1)
        if not anywhere(system.comm, doubtful):
            return real, 0.0
        values = np.linalg.eigvals(local[doubtful])
        unstable = values.real > 1e-9 * np.abs(values).max(axis=1, keepdims=True)
        oscillating = unstable & (np.abs(values.imag) > 0.1 * values.real)
        for name in names:
            real[layout[name].span][doubtful] = np.where(unstable, values.real, 0).max(axis=1)
        return real, max(largest(system.comm, np.abs(values[oscillating])), 0.0)

    def _far(self, state: Floats) -> Floats:
        """The couplings that have no matrix, such as those of trips and kernels."""
        change, views = np.zeros(len(state)), self._equations.system.layout.views
        add_couplings(self._matrix_free, views(state), views(change))
        return change


def _finite(slope: Floats | float) -> Floats:
    return np.asarray(np.nan_to_num(slope, posinf=0.0, neginf=0.0))
