"""The infected compartments of a system, linearised where nobody is infected: x_t = (F - V) x.

F holds the new infections, and V all movement and other flows. For a compartment that has an age, x is
the number who enter it per time, and V turns that into readings by the Laplace transform in age.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from fem_epi.analysis.exponents import TiltedMovement, off_road
from fem_epi.analysis.not_applicable import NotApplicable
from fem_epi.arrays import Floats, Mask
from fem_epi.fem.places import FIELD
from fem_epi.fem.sampling import Values
from fem_epi.models.statement import Flow, NonlocalTerm
from fem_epi.parallel import anywhere, largest
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.shell import Map
from fem_epi.system.system import System

if TYPE_CHECKING:
    from fem_epi.ages.infection import Infection
    from fem_epi.kernels.contact import Contact, Operator

# The density at which slopes are taken. At zero itself, where(I > 0, beta*S*I, 0) has none.
FEW = 1e-100
UNDERSHOOT = 0.1
ENDLESS = 1e11  # a stay of more time scales than this is the rounding error of a singular V


@dataclass(frozen=True)
class Link:
    """What one variable of one flow adds to the equation of the compartment `row`."""

    flow: int
    variable: str
    reading: NonlocalTerm
    row: str
    sign: int
    new: bool  # it belongs to F


class Linearised:
    """Vectors hold the compartments `names` at `spans`. Everything here is collective."""

    def __init__(self, system: System, state: Floats, *, roads: bool = True) -> None:
        self.system, self.comm, reaction = system, system.comm, system.reaction
        self.names = [name for name in system.infected if roads or system.unknowns[name].place is FIELD]
        self.aged = {n: cast("Infection", each) for n, each in reaction.ageing.items() if n in self.names}
        movement = system.movement if roads else off_road(system.movement)
        self.spans = dict(zip(self.names, movement.spans(self.names), strict=True))
        nonlocal_terms = {
            name: reaction.nonlocal_terms.get(name, NonlocalTerm(name)) for name in reaction.variables
        }
        self.nonlocal_terms = {name: each for name, each in nonlocal_terms.items() if each.of in self.names}
        self.state, self.slopes = state, self._slopes(state, FEW)
        self.links = [link for row, flow in enumerate(reaction.flows) for link in self._links(row, flow)]
        self._refuse()
        self.weights = movement.mass(self.names)
        self.size = len(self.weights)
        self.even = 1 / movement.scaling(self.names)  # an even prevalence
        self.movement = TiltedMovement(movement, self.names)
        self.moves = any(term.test in self.names for term in movement.terms)
        self._near = [link for link in self.links if link.reading.contact is None]
        self.contacts = list({c: None for link in self.links if (c := link.reading.contact)})
        self._with_exponent: tuple[tuple[float, ...], dict[Contact, Operator]] = ((), {})
        self.has_age = np.zeros(self.size, bool)
        for name in self.aged:
            self.has_age[self.spans[name]] = True
        own = np.arange(self.size) + (self.comm.exscan(self.size) or 0)
        rows = [self.movement.rows, own, *(own[self.spans[link.row]] for link in self._near)]
        columns = [self.movement.columns, own, *(own[self.spans[link.reading.of]] for link in self._near)]
        self._places = np.array([np.concatenate(rows), np.concatenate(columns)])
        self._kept: Mask | slice = slice(None)
        self._first_row = int(own[0]) if self.size else 0
        self.matrix = Direct(self._places[0], self._places[1], self.size, self.comm)

    def within(self, rows: Mask) -> Linearised:
        """The same with a `matrix` that is cheap to factorise, as it couples only these rows."""
        other, (row, column) = copy.copy(self), self._places
        other._kept = rows[row - self._first_row] | (row == column)
        other.matrix = Direct(row[other._kept], column[other._kept], self.size, self.comm)
        return other

    def at(self, state: Floats) -> Linearised:
        """The same at another state. The two share `matrix`."""
        other = copy.copy(self)
        other.state, other.slopes = state, self._slopes(state, FEW)
        return other

    @cached_property
    def scale(self) -> float:
        """A rate as fast as the fastest of the flows."""
        direct = [link for link in self._near if link.reading.of not in self.aged]
        rates = [largest(self.comm, np.abs(self._slope(link))) for link in direct]
        return max([*rates, *(1 / each.life.span(0.5) for each in self.aged.values())], default=0.0) or 1.0

    @property
    def decay_limit(self) -> float:
        """Exponents must be shorter than this."""
        return min((contact.decay_limit for contact in self.contacts), default=math.inf)

    @property
    def decay_guess(self) -> float:
        """An exponent gentle enough to start a search from."""
        reaches = [getattr(each.kernel, "scale", None) or each.kernel.reach for each in self.contacts]  # type: ignore[union-attr]
        return 1 / float(max([self.system.domain.periods.max(), *reaches]))

    @property
    def open_axes(self) -> list[bool]:
        """Whether the domain goes on for ever along each axis."""
        return [bool(period) for period in self.system.domain.periods]

    def ages(self, reading: NonlocalTerm, rate: float) -> Values:
        """What a reading sees of a unit of x that grows at `rate`, before any kernel."""
        return self.aged[reading.of].transform(reading.by_age, rate) if reading.of in self.aged else 1.0

    def fill(self, rate: float, exponent: Floats | None, rows: Mask, *, new: bool = False) -> bool:
        """Make `matrix` rate + V; with `new`, less the part of F that needs no kernel.

        Only `rows` count, and must not depend on what they give the others. False if a transform diverges.
        """
        factors = [self.ages(link.reading, rate) for link in self.links]
        if self.aged and anywhere(self.comm, [not np.isfinite(each).all() for each in factors]):
            return False
        diagonal = np.where(self.has_age, 1.0, rate)
        if anywhere(self.comm, ~rows):
            diagonal[~rows] += abs(rate) + 10 * self.scale
        local = [
            np.broadcast_to(-self._slope(link) * factor * (new or not link.new), self._field_size)
            for link, factor in zip(self.links, factors, strict=True)
            if link.reading.contact is None
        ]
        self.matrix.fill(np.concatenate([self.movement.values(exponent), diagonal, *local])[self._kept])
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
        self, rate: float, exponent: Floats | None, *, transpose: bool = False, only_far: bool = False
    ) -> Map:
        """F, or only its part that acts through kernels."""
        kernels = self._kernels(exponent)
        links = [link for link in self.links if link.new and (link.reading.contact or not only_far)]
        parts = [(link, self._slope(link), self.ages(link.reading, rate)) for link in links]

        def apply(x: Floats) -> Floats:
            found = np.zeros(self.size)
            for link, slope, ages in parts:
                row, column = self.spans[link.row], self.spans[link.reading.of]
                kernel = link.reading.contact and kernels[link.reading.contact]
                if transpose:
                    found[column] += ages * (kernel.apply_transpose if kernel else np.asarray)(slope * x[row])
                else:
                    found[row] += slope * (kernel.apply if kernel else np.asarray)(ages * x[column])
            return found

        return apply

    @property
    def _field_size(self) -> int:
        return self.system.field.size

    def _slopes(self, state: Floats, infected: float) -> list[dict[str, Values]]:
        reaction = self.system.reaction
        values = reaction.values(self.system.layout.views(state))
        return reaction.partials(values | dict.fromkeys(self.nonlocal_terms, infected))

    def _slope(self, link: Link) -> Values:
        return link.sign * self.slopes[link.flow][link.variable] * link.reading.scale

    def _kernels(self, exponent: Floats | None) -> dict[Contact, Operator]:
        key = (0.0,) if exponent is None else tuple(exponent)
        if key != self._with_exponent[0]:
            self._with_exponent = key, {each: each.with_exponent(exponent) for each in self.contacts}
        return self._with_exponent[1]

    def _links(self, number: int, flow: Flow) -> list[Link]:
        ends = [(flow.target, 1)] + [(flow.source, -1)] * (flow.source not in self.aged)
        return [
            Link(number, name, reading, row, sign, flow.new_infections and sign > 0)
            for name, reading in self.nonlocal_terms.items()
            if name in self.slopes[number]
            for row, sign in ends
            if row is not None and row in self.names
        ]

    def _refuse(self) -> None:
        if not any(flow.new_infections for flow in self.system.reaction.flows):
            raise NotApplicable("No threshold: no flow counts as new infections.")
        further = self._slopes(self.state, math.sqrt(FEW))
        for link in self.links:
            near, far = (np.abs(slopes[link.flow][link.variable]) for slopes in (self.slopes, further))
            if anywhere(self.comm, ~(near < 1.001 * far + 1e-30)):
                raise NotApplicable(
                    f"No threshold: a flow of {link.row} has no finite slope in {link.reading.of} where "
                    "nobody is infected, so the model has no linearisation."
                )
            if link.reading.contact and not link.new:
                raise NotApplicable("No threshold: a flow other than new infections acts through a kernel.")
        for term in self.system.movement.terms:
            if term.test in self.aged or (term.test in self.names and term.trial not in self.system.infected):
                raise NotApplicable(
                    f"No threshold: model.terms moves {term.test} in a way that is not analysed."
                )
