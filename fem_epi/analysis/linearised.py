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

from fem_epi.ages.ageing import INFECTIOUS
from fem_epi.analysis.infected import FEW, infected_couplings, infected_names
from fem_epi.analysis.pieces import pieces_of_rows
from fem_epi.analysis.scales import Scales
from fem_epi.arrays import Entries, Floats, Mask
from fem_epi.errors import NotApplicable
from fem_epi.fem.operator import Operator
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import Coupling, Term
from fem_epi.models.statement import NonlocalTerm
from fem_epi.parallel import anywhere, largest
from fem_epi.solvers.blocks import BlockDiagonal
from fem_epi.solvers.corrected import Corrected
from fem_epi.solvers.shell import Map
from fem_epi.system.system import System
from fem_epi.travel.ages import AgedTrips
from fem_epi.travel.trips import TripsTerm

if TYPE_CHECKING:
    from fem_epi.ages.infection import Infection
    from fem_epi.kernels.contact import Contact

UNDERSHOOT = 0.1
ENDLESS = 1e11  # a stay of more time scales than this is the rounding error of a singular V


class Linearised:
    """Vectors hold the compartments `names` at `spans`. Everything here is collective.

    The rates are those of time 0, unless the `couplings` are given. Without `roads`, all that happens on
    them is left out.

    Attributes:
        units: The typical size of each row, which follows its compartment's unit.
        even: An even prevalence, in those sizes.
        pieces: The island on which each row lies.
    """

    def __init__(
        self, system: System, state: Floats, *, roads: bool = True, couplings: list[Coupling] | None = None
    ) -> None:
        self.system, self.comm, self._roads = system, system.comm, roads
        self.names = infected_names(system, roads)
        self.aged = {n: cast("Infection", ageing) for n, ageing in system.ageing.items() if n in self.names}
        self.layout = layout = system.movement.layout(self.names)
        self.spans, self.size = {name: block.span for name, block in layout.items()}, layout.size
        self.state, self._is_constant = state, couplings is None
        self.refuse_singular(0.0, state)
        self.couplings = self.couplings_of(system.terms, state) if couplings is None else couplings
        self._refuse()
        self.scales = Scales(system, self.names, self.couplings, self.aged)
        self.weights, self.pieces = system.movement.mass(self.names), pieces_of_rows(system, self.names)
        self.units = np.concatenate([np.full(layout[n].size, self.scales.sizes[n]) for n in self.names])
        self.even = self.units / system.movement.scaling(self.names)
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
        self._within: Mask | bool = True
        self._on_the_way: dict[bool, Mask] = {}
        blocks = BlockDiagonal(np.concatenate(rows), np.concatenate(columns), self.pieces, self.comm)
        self.matrix = Corrected(blocks, self.comm, self.units)

    def couplings_of(self, terms: Iterable[Term], state: Floats) -> list[Coupling]:
        """What these terms do among the infected."""
        couplings = []
        for term in terms:
            # Trips with an age act through `aged_trips`.
            names = [name for name in self.names if not (isinstance(term, TripsTerm) and name in self.aged)]
            couplings += infected_couplings(self.system, 0.0, state, names, [term], roads=self._roads)
        return couplings

    def rows_of(self, names: Iterable[str]) -> Mask:
        """The rows of some compartments."""
        rows = np.zeros(self.size, bool)
        for name in names:
            rows[self.spans[name]] = True
        return rows

    def within(self, rows: Mask) -> Linearised:
        """The same among these rows alone. The two share `matrix`."""
        other = copy.copy(self)
        other._within = rows & self._within
        return other

    def at(self, state: Floats) -> Linearised:
        """The same at another state. The two share `matrix`."""
        other = copy.copy(self)
        other.state, other.couplings = state, self.couplings_of(self.system.terms, state)
        other._on_the_way = {}
        return other

    def on_the_way(self, *, to_infections: bool) -> Mask:
        """The rows that lead to new infections, or else those that new infections reach."""
        if (rows := self._on_the_way.get(to_infections)) is None:
            rate, everywhere = 1e-3 * self.scale, np.ones(self.size, bool)
            self.fill(rate, None, everywhere)
            given = self.weights / self.units if to_infections else self.even
            infections = self.infection(rate, None, transpose=to_infections)(given)
            rows = self.matrix.solve(infections, to_infections) != 0
            if self._within is True:
                self._on_the_way[to_infections] = rows
        return rows & self._within

    @property
    def matrix_free(self) -> list[Coupling]:
        """The couplings that have no sparse matrix, such as those through a kernel."""
        return [coupling for coupling, sparse in zip(self.couplings, self._sparse, strict=True) if not sparse]

    @property
    def moves(self) -> bool:
        """Whether the infected diffuse, which makes F - V unbounded."""
        return any(name in self.system.movement.changes for name in self.names)

    @cached_property
    def drifts_to_walls(self) -> bool:
        """Whether infection may drift in a domain with walls, so that it rises exponentially downstream."""
        system = self.system
        return not all(self.open_axes) and (
            bool(system.model.terms)
            or any(
                own.drifts for own in system.movement.transports if own.statement.compartment in self.names
            )
            or any(contact.balancing_exponent.any() for contact in self.contacts)
        )

    @cached_property
    def contacts(self) -> list[Contact]:
        """The kernels through which infection passes."""
        if not self.matrix_free:
            return []
        from fem_epi.kernels.contact import Contact

        return list({c.operator: None for c in self.couplings if isinstance(c.operator, Contact)})

    @property
    def scale(self) -> float:
        """A rate as fast as the fastest growth or decay at one node."""
        return self.scales.rate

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
            np.concatenate(values),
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
        # With a negative rate or an exponent, people may gain weight exponentially on their way to a wall.
        most = math.inf if (rate < 0 or np.any(exponent)) and not new and self.drifts_to_walls else ENDLESS
        return not anywhere(self.comm, ~((times > least) & (times * self.scale < most)))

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
        parts = [(c, *self._reading(c, rate, exponent)) for c in couplings]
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

    @cached_property
    def aged_trips(self) -> dict[str, AgedTrips]:
        """The trips of the compartments that have an age. They are in the transform, and not in V."""
        terms = [term for term in self.system.extra_terms if isinstance(term, TripsTerm)]
        couplings = self.system.linearise(0.0, self.state, terms)
        return {
            name: AgedTrips(own, ageing.life, self.comm)
            for name, ageing in self.aged.items()
            if (own := [coupling for coupling in couplings if coupling.source == name])
        }

    def _reading(
        self, coupling: Coupling, rate: float, exponent: Floats | None
    ) -> tuple[Operator | None, Values]:
        """A coupling's operator, and the factor on its source."""
        operator = self._operator(coupling, exponent)
        if trips := self.aged_trips.get(coupling.source):
            if coupling.by_age != INFECTIOUS or not operator or np.any(exponent):
                raise NotApplicable(
                    "No threshold: trips with an age are analysed only under a kernel without a shift."
                )
            return trips.transform(rate, operator), 1.0
        return operator and operator.discounted(rate), self.transform(coupling.source, coupling.by_age, rate)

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

    def refuse_singular(self, time: float, state: Floats) -> None:
        """No threshold applies if a flow has no finite slope where nobody is infected."""
        system = self.system
        for integral in system.integral_terms:
            integral.check_hypotheses()
        terms = [term for term in system.terms if not term.linear]
        nearer, further = (
            infected_couplings(system, time, state, self.names, terms, density=density)
            for density in (FEW, math.sqrt(FEW))
        )
        for near, far in zip(nearer, further, strict=True):
            if anywhere(self.comm, ~(np.abs(near.slope) <= 1.001 * np.abs(far.slope))):
                raise NotApplicable(
                    f"No threshold: a flow of {near.target} has no finite slope in {near.source} where "
                    "nobody is infected, so the model has no linearisation."
                )

    def _refuse(self) -> None:
        system = self.system
        flows = [flow for term in system.flow_terms for flow in term.flows]
        if not any(part.new_infections for parts in (flows, self.couplings) for part in parts):
            raise NotApplicable("No threshold: no flow counts as new infections.")
        for term in (term for term in (system.movement, *system.extra_terms) if term.linear):
            if isinstance(term, TripsTerm) and self._is_constant:
                continue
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
