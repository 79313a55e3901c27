"""The infected compartments of a system, linearised where nobody is infected: x_t = (F - V) x.

F holds the new infections, and V every other coupling. For a compartment that has an age, x is the number
who enter it per time, and a coupling reads it through the Laplace transform in age.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from fem_epi.ages.term import AgeTransport
from fem_epi.arrays import Entries, Floats, Mask
from fem_epi.errors import NotApplicable
from fem_epi.fem.operator import Operator
from fem_epi.fem.places import FIELD
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import Coupling, Term
from fem_epi.models.statement import NonlocalTerm
from fem_epi.parallel import anywhere, largest
from fem_epi.solvers.corrected import Corrected
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.shell import Map
from fem_epi.system.system import System

if TYPE_CHECKING:
    from fem_epi.ages.infection import Infection
    from fem_epi.kernels.contact import Contact

# The density at which slopes are taken. At zero itself, where(I > 0, beta*S*I, 0) has none.
FEW = 1e-100
UNDERSHOOT = 0.1
ENDLESS = 1e11  # a stay of more time scales than this is the rounding error of a singular V


class Linearised:
    """Vectors hold the compartments `names` at `spans`. Everything here is collective.

    The rates are those of time 0. Without `roads`, all that happens on them is left out.
    """

    def __init__(self, system: System, state: Floats, *, roads: bool = True) -> None:
        self.system, self.comm, self._roads = system, system.comm, roads
        self.names = [name for name in system.infected if roads or system.unknowns[name].place is FIELD]
        self.aged = {n: cast("Infection", ageing) for n, ageing in system.ageing.items() if n in self.names}
        self.layout = layout = system.movement.layout(self.names)
        self.spans, self.size = {name: block.span for name, block in layout.items()}, layout.size
        self.state, self.couplings = state, self.couplings_of(system.terms, state)
        self._refuse()
        self.weights = system.movement.mass(self.names)
        self.even = 1 / system.movement.scaling(self.names)  # an even prevalence
        self.has_age = np.zeros(self.size, bool)
        for name in self.aged:
            self.has_age[self.spans[name]] = True
        self._weighted: tuple[tuple[float, ...], dict[Operator, Operator]] = ((), {})
        patterns = [self._entries(coupling, None) for coupling in self.couplings]
        self._sparse = [pattern is not None for pattern in patterns]
        own = layout.own_indices()
        rows, columns = [own], [own]
        for coupling, pattern in zip(self.couplings, patterns, strict=True):
            if pattern:
                rows.append(own[self.spans[coupling.target]][pattern[0]])
                columns.append(layout.global_index(coupling.source, pattern[1]))
        self._positions = np.array([np.concatenate(rows), np.concatenate(columns)])
        self._kept: Mask | slice = slice(None)
        self._within: Mask | bool = True
        self.matrix = Corrected(
            Direct(self._positions[0], self._positions[1], self.size, self.comm), self.comm
        )

    def couplings_of(self, terms: Iterable[Term], state: Floats, infected: float = FEW) -> list[Coupling]:
        """What these terms do among the infected, where their density is `infected`."""
        nearly_free = state.copy()
        blocks = self.system.layout.views(nearly_free)
        for name in self.system.infected:
            blocks[name][:] = infected
        return [
            coupling
            for coupling in self.system.linearise(0.0, nearly_free, terms)
            if {coupling.source, coupling.target} <= self.spans.keys()
            and (self._roads or coupling.place is FIELD)
            and not isinstance(coupling, AgeTransport)
        ]

    def within(self, rows: Mask) -> Linearised:
        """The same with a `matrix` that is cheap to factorise, as it couples only these rows."""
        other, (row, column) = copy.copy(self), self._positions
        other._kept, other._within = rows[row - self.layout.first] | (row == column), rows
        other.matrix = Corrected(
            Direct(row[other._kept], column[other._kept], self.size, self.comm), self.comm
        )
        return other

    def at(self, state: Floats) -> Linearised:
        """The same at another state. The two share `matrix`."""
        other = copy.copy(self)
        other.state, other.couplings = state, self.couplings_of(self.system.terms, state)
        return other

    @property
    def matrix_free(self) -> list[Coupling]:
        """The couplings that have no sparse matrix, such as those through a kernel."""
        return [coupling for coupling, sparse in zip(self.couplings, self._sparse, strict=True) if not sparse]

    @property
    def moves(self) -> bool:
        """Whether the infected diffuse, which makes F - V unbounded."""
        return any(name in self.system.movement.changes for name in self.names)

    @cached_property
    def contacts(self) -> list[Contact]:
        """The kernels through which infection passes."""
        if not self.matrix_free:
            return []
        from fem_epi.kernels.contact import Contact

        return list({c.operator: None for c in self.couplings if isinstance(c.operator, Contact)})

    @cached_property
    def scale(self) -> float:
        """A rate as fast as the fastest of those that act at one node."""
        local = [c.slope for c in self.couplings if c.operator is None and c.source not in self.aged]
        rates = [largest(self.comm, np.abs(slope)) for slope in local]
        return (
            max([*rates, *(1 / ageing.life.span(0.5) for ageing in self.aged.values())], default=0.0) or 1.0
        )

    @property
    def decay_limit(self) -> float:
        """Exponents must be shorter than this."""
        return min((c.operator.decay_limit for c in self.couplings if c.operator), default=math.inf)

    @property
    def decay_guess(self) -> float:
        """An exponent gentle enough to start a search from."""
        return 1 / float(
            max([float(self.system.domain.periods.max()), *(contact.length for contact in self.contacts)])
        )

    @property
    def open_axes(self) -> list[bool]:
        """Whether the domain goes on for ever along each axis."""
        return [bool(period) for period in self.system.domain.periods]

    def transform(self, source: str, by_age: str | None, rate: float) -> Values:
        """The sum over age, weighted `by_age`, of a unit of x that grows at `rate`; 1 without an age."""
        return self.aged[source].transform(by_age, rate) if source in self.aged else 1.0

    def fill(self, rate: float, exponent: Floats | None, rows: Mask, *, new: bool = False) -> bool:
        """Make `matrix` rate + V; with `new`, less the part of F that has a sparse matrix.

        Only `rows` count, and must not depend on what they give the others. False if a transform diverges.
        """
        factors = [self.transform(c.source, c.by_age, rate) for c in self.couplings]
        if self.aged and anywhere(self.comm, [not np.isfinite(factor).all() for factor in factors]):
            return False
        diagonal = np.where(self.has_age, 1.0, rate)
        if anywhere(self.comm, ~rows):
            diagonal[~rows] += abs(rate) + 10 * self.scale
        values = [diagonal]
        for coupling, factor, sparse in zip(self.couplings, factors, self._sparse, strict=True):
            if sparse and (entries := self._entries(coupling, exponent)):
                slope = np.asarray(-coupling.slope * factor * (new or not coupling.new_infections))
                values.append(entries[2] * (slope[entries[0]] if slope.size > 1 else slope))
        rest = [coupling for coupling in self.matrix_free if not coupling.new_infections]
        self.matrix.fill(
            np.concatenate(values)[self._kept],
            *(self.action(rest, rate, exponent, transpose=transpose) for transpose in (False, True) if rest),
        )
        return True

    def stable(self, rate: float, exponent: Floats | None, rows: Mask, *, new: bool = False) -> bool:
        """`fill`, and tell whether the inverse is positive, as it is when `rate` is above all eigenvalues."""
        if not self.fill(rate, exponent, rows, new=new):
            return False
        times = (self.matrix.solve(self.even * rows) / self.even)[rows]
        # Plain V is singular or far from it, and its inverse may undershoot beside a sharp contrast.
        plain = rate == 0 and not np.any(exponent)
        least = -UNDERSHOOT * largest(self.comm, times) if plain else 0.0
        return not anywhere(self.comm, ~((times > least) & (times * self.scale < ENDLESS)))

    def infection(
        self, rate: float, exponent: Floats | None, *, transpose: bool = False, only_matrix_free: bool = False
    ) -> Map:
        """F, or only its part that has no sparse matrix."""
        couplings = self.matrix_free if only_matrix_free else self.couplings
        return self.action([c for c in couplings if c.new_infections], rate, exponent, transpose=transpose)

    def action(
        self, couplings: Iterable[Coupling], rate: float, exponent: Floats | None, *, transpose: bool = False
    ) -> Map:
        """The sum of some couplings, on vectors that grow at `rate`."""
        parts = [
            (c, self._operator(c, exponent), self.transform(c.source, c.by_age, rate)) for c in couplings
        ]
        spans, within = self.spans, self._within

        def apply(x: Floats) -> Floats:
            x, image = x * within, np.zeros(len(x))
            for coupling, operator, ages in parts:
                target, source = spans[coupling.target], spans[coupling.source]
                if transpose:
                    values = coupling.slope * x[target]
                    image[source] += ages * (operator.apply_transpose(values) if operator else values)
                else:
                    values = ages * x[source]
                    image[target] += coupling.slope * (operator.apply(values) if operator else values)
            return image * within

        return apply

    def _operator(self, coupling: Coupling, exponent: Floats | None) -> Operator | None:
        if (operator := coupling.operator) is None or exponent is None or not exponent.any():
            return operator
        if tuple(exponent) != self._weighted[0]:
            self._weighted = tuple(exponent), {}
        if operator not in (weighted := self._weighted[1]):
            weighted[operator] = operator.with_exponent(exponent)
        return weighted[operator]

    def _entries(self, coupling: Coupling, exponent: Floats | None) -> Entries | None:
        if operator := self._operator(coupling, exponent):
            return None if coupling.source in self.aged else operator.entries()
        nodes = self.system.movement.nodes[coupling.source]
        return (own := np.arange(nodes.size)), nodes.first + own, np.ones(nodes.size)

    def _refuse(self) -> None:
        system = self.system
        if not any(flow.new_infections for flow in system.flows.flows) and not any(
            coupling.new_infections for coupling in self.couplings
        ):
            raise NotApplicable("No threshold: no flow counts as new infections.")
        further = self.couplings_of(system.terms, self.state, math.sqrt(FEW))
        for near, far in zip(self.couplings, further, strict=True):
            if anywhere(self.comm, ~(np.abs(near.slope) < 1.001 * np.abs(far.slope) + 1e-30)):
                raise NotApplicable(
                    f"No threshold: a flow of {near.target} has no finite slope in {near.source} where "
                    "nobody is infected, so the model has no linearisation."
                )
        for term in (term for term in (system.movement, *system.extra_terms) if term.linear):
            for coupling in term.linearise(0.0, system.layout.views(self.state)):
                from_healthy = coupling.source not in system.infected
                if coupling.target in self.aged or (coupling.target in self.names and from_healthy):
                    key = "model.terms" if term is system.movement else term.key
                    raise NotApplicable(
                        f"No threshold: {key} moves {coupling.target} in a way that is not analysed."
                    )


def infected_variables(linear: Linearised) -> dict[str, NonlocalTerm]:
    """What the flows read of the infected: compartments, and sums over age or space."""
    return {
        name: term for name, term in linear.system.flows.definitions(0.0).items() if term.of in linear.spans
    }
