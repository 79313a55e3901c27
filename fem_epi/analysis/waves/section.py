"""A model's statement across a wave, as small matrices that every rank holds.

A vector holds each compartment's age classes, and each age class's places on the line.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from ufl.algorithms import extract_coefficients

from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.waves.line import Gathering, is_even
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.sampling import Values
from fem_epi.kernels.contact import Contact
from fem_epi.kernels.shapes import AnyKernel, Kernel
from fem_epi.models.statement import Flow
from fem_epi.parallel import largest

type Matrix = sparse.csr_array

MAX_SIZE = 3000  # entries of a vector; a profile has several hundred vectors
MAX_MOVING_CLASSES = 160  # times places: z, place and age then make a 3-D problem, whose factors fill in


@dataclass(frozen=True)
class Variable:
    """What a flow reads: scale * K * (matrix @ vector)."""

    matrix: Matrix
    scale: Floats
    kernel: AnyKernel | None


class Section:
    """Making it is collective; using it is not. `exponent` is the leading edge's decay times the normal.

    Without flows, exp(-s exponent.x) X changes at the rate (linear[0] + s linear[1] + s^2 linear[2]) X.
    """

    def __init__(self, linearised: Linearised, exponent: Floats) -> None:
        self._linearised, self._system = linearised, linearised.system
        system, layout, self.flows = self._system, self._system.layout, self._system.flows
        self.ageing, self.coefficient_keys = system.ageing, set(system.coefficients)
        self._definitions = self.flows.definitions(0.0)
        for term in [*system.extra_terms, *([] if system.movement.linear else [system.movement])]:
            raise NotApplicable(f"No wave profile is computed with {term.key}.")
        if system.road:
            raise NotApplicable("No wave profile is computed where people travel on roads.")
        self.names, self.infected = [name for name in system.unknowns if layout[name].nodes], system.infected
        self._moving = {group: system.movement.operator(0.0, group) for group in system.movement.groups}
        state = layout.views(linearised.state)
        read = {symbol for flow in self.flows.flows for symbol in extract_coefficients(flow.rate)}
        given = {
            name: values
            for name, values in self.flows.values(0.0, state).items()
            if self.flows.symbols.get(name) in read and name not in self.flows.variables
        }
        even = self._evenly_moving(exponent) and all(is_even(system.field, f) for f in self._fields(given))
        if not even and system.domain.dimension > 1:
            raise NotApplicable("No wave profile is computed in a medium that varies, unless it is 1-D.")
        self._gather = Gathering(system.field, even=even)
        self.line = self._gather.line
        ends = np.cumsum([0, *(layout[name].age_classes * self.line.size for name in self.names)]).tolist()
        self.spans, self.size = (
            {n: slice(*e) for n, e in zip(self.names, pairwise(ends), strict=True)},
            ends[-1],
        )
        self._check_size()
        self.is_infected = self.mean(self.infected) > 0
        self.given = {name: self._gather(values) for name, values in given.items()}
        self.ahead = np.concatenate([self._gather(state[name]).ravel() for name in self.names])
        self.people = self._gather(system.population.density)
        self._ageing = {name: self._growing_older(name) for name in self.ageing}
        level, forward, backward = (self._movement(side * exponent) for side in (0, 1, -1))
        older = sum(self._placed(matrix, name) for name, matrix in self._ageing.items())
        self.linear = (older - level, (backward - forward) / 2, level - (forward + backward) / 2)
        self.variables = {name: self._variable(name) for name in self.flows.variables}
        self.deliveries = [self._delivery(flow) for flow in self.flows.flows]

    def mean(self, names: Iterable[str]) -> Floats:
        """A vector times this is the mean density of these compartments together."""
        return sum((self.line.shares @ self.total(name) for name in names), np.zeros(self.size))

    def total(self, name: str, weights: Floats | None = None) -> Matrix:
        """The matrix from a vector to a compartment's density at each place, or its weighted age classes."""
        columns = np.arange(self.size)[self.spans[name]]
        values = np.ones(len(columns)) if weights is None else weights.ravel()
        return sparse.csr_array((values, (columns % self.line.size, columns)), (self.line.size, self.size))

    def mode(self, vector: Floats, rate: float) -> Floats:
        """Collective. From an eigenvector, which holds only the inflow of those who have an age."""
        profile = np.zeros(self.size)
        for name, span in self._linearised.spans.items():
            values = self._gather(vector[span])
            if name in self._ageing:
                entering = np.kron(self.ageing[name].entry, values)
                values = spsolve(
                    rate * sparse.eye_array(len(entering), format="csr") - self._ageing[name], entering
                )
            profile[self.spans[name]] = values
        return profile

    def _check_size(self) -> None:
        counts = [("unknowns, counting each compartment and age class", self.size, MAX_SIZE)]
        for name, ageing in self.ageing.items():
            if self.line.period and (name,) in self._moving:
                counts.append((f"unknowns of {name}", len(ageing.entry) * self.line.size, MAX_MOVING_CLASSES))
        for what, count, limit in counts:
            if count > limit:
                raise NotApplicable(
                    f"No wave profile is computed: the cell has {count:,} {what}; the limit is {limit:,}. "
                    f"Raise domain.size{' or solver.age_step' * bool(self.ageing)}."
                )

    def _fields(self, given: Mapping[str, Values]) -> Iterator[Values]:
        """All that may differ from place to place, but for the movement."""
        state = self._system.layout.views(self._linearised.state)
        yield from given.values()
        yield from (state[name] for name in self.names)
        for name, ageing in self.ageing.items():
            yield ageing.rates(0.0, np.ones_like(state[name]))
        for term in self._definitions.values():
            if term.by_age:
                yield self.ageing[term.of].weights(0.0, term.by_age)
        yield self._system.population.relative

    def _evenly_moving(self, exponent: Floats) -> bool:
        system, field = self._system, self._system.field
        contacts = [term.operator for term in self._definitions.values() if term.operator]
        walls = len(system.domain.periodic) < system.domain.dimension
        if any(walls or not isinstance(getattr(contact, "kernel", None), Kernel) for contact in contacts):
            return False
        for group, movement in self._moving.items():
            rows, _, values = movement.with_exponent(exponent).entries()
            sums = np.bincount(rows, values, len(group) * field.size)
            if not is_even(field, sums.reshape(len(group), -1), 1e-13 * largest(system.comm, np.abs(values))):
                return False
        return True

    def _movement(self, exponent: Floats) -> Matrix:
        comm, gather, matrix = self._system.comm, self._gather, sparse.csr_array((self.size, self.size))
        for group, movement in self._moving.items():
            own = np.concatenate([self.spans[name].start + gather.places for name in group])
            places = np.concatenate(comm.allgather(own))
            weights = np.concatenate(comm.allgather(np.tile(gather.weights, len(group))))
            rows, columns, values = movement.with_exponent(exponent).entries()
            rows = rows + self._system.movement.layout(group).first
            values = weights[rows] * values
            for age_class in range(self._system.layout[group[0]].age_classes):
                at = places + age_class * self.line.size
                matrix += sparse.csr_array((values, (at[rows], at[columns])), matrix.shape)
        return comm.allreduce(matrix)

    def _growing_older(self, name: str) -> Matrix:
        ageing, places = self.ageing[name], self.line.size
        units = np.eye(len(ageing.entry))[:, :, None] * np.ones(self._system.field.size)
        changes = np.array([self._gather(ageing.rates(0.0, unit)) for unit in units])
        age_class, changed, place = np.nonzero(changes)
        entries = changes[age_class, changed, place], (changed * places + place, age_class * places + place)
        return sparse.csr_array(entries, (len(units) * places,) * 2)

    def _placed(self, block: Matrix, name: str) -> Matrix:
        selection = sparse.eye_array(self.size, format="csr")[self.spans[name]]
        return selection.T @ block @ selection

    def _variable(self, name: str) -> Variable:
        term = self._definitions[name]
        ageing = self.ageing.get(term.of)
        weights = self._gather(ageing.weights(0.0, term.by_age)) if ageing else None
        kernel = term.operator.kernel if isinstance(term.operator, Contact) else None
        return Variable(self.total(term.of, weights), self._gather(term.scale), kernel)

    def _delivery(self, flow: Flow) -> Matrix:
        """The matrix from a flow's amount at each place to the change of a vector."""
        change = {name: np.zeros((self._system.layout[name].age_classes, 1)) for name in self.names}
        self.flows.deliver(flow, 1.0, change)
        return sparse.kron(np.vstack(list(change.values())), sparse.eye_array(self.line.size), "csr")
