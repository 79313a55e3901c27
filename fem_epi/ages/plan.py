"""What a compartment with an age is told before it lays out its age classes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fem_epi.ages.life import Course, LifeTable, breaks_of
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import Coefficients, CoefficientValues
from fem_epi.fem.population import Population
from fem_epi.fem.sampling import Sampler
from fem_epi.parallel import anywhere

_LOOKS = 16


@dataclass(frozen=True)
class AgePlan:
    """All that decides how a model's ages are cut into classes.

    `given` holds the initial densities, and `outbreaks` the times of those in each compartment.

    `campaigns` has the target of each, and a function that gives the times of its rounds.
    """

    coefficients: Coefficients
    population: Population
    tolerance: float
    step: float | None
    given: Mapping[str, Sampler]
    outbreaks: Mapping[str, Sequence[float]]
    halvings: int = 0  # of every cell, each of which has also made the tolerance 16 times as strict
    campaigns: Sequence[tuple[str | None, Callable[[], list[float]]]] = ()

    def entries(self, name: str) -> list[float]:
        """The times at which an outbreak or a campaign brings people into a compartment all at once."""
        rounds = [time for target, times in self.campaigns if target == name for time in times()]
        return [*self.outbreaks.get(name, ()), *rounds]

    def halved(self, edges: Floats) -> Floats:
        """The edges of the cells that were laid out, with those that halving adds."""
        parts = 2**self.halvings
        return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)

    @property
    def reach(self) -> float:
        """A cell's width times the fastest rate that it follows within the tolerance."""
        return float(1.5 * (self.tolerance * 16**self.halvings / 1e-4) ** (1 / 7))

    @property
    def jump_reach(self) -> float:
        """A cell's width times the flow that a jump may carry through it, for ten times the tolerance.

        Polynomials round a jump off, and so misplace 3% of one cell's people for a moment.
        """
        return 10 * self.tolerance * 16.0**self.halvings / 0.03

    @property
    def crowding(self) -> Floats:
        """Transmission times this bounds the rate at which one case infects."""
        people = self.population
        return people.density / people.weight if people.reference else people.density

    def through_time[T](
        self, look: Callable[[CoefficientValues], T], period: Callable[[T], float]
    ) -> list[T]:
        """Collective. `look` at time 0, after jumps, and along formulas in t over many of its `period`.

        The run's end plays no part, so that a run can be resumed with a later one.
        """
        coefficients = self.coefficients
        seen = [look(coefficients.at(0.0))]
        scale = period(seen[0])
        times = {
            time * (1 + 1e-9) for end in (100 * scale, 1e5 * scale) for time in coefficients.switches(0, end)
        }
        times = {time for time in times if time < 1e4 * scale}
        chosen = sorted(times)[:: math.ceil(len(times) / _LOOKS) or 1]
        if coefficients.use_time:
            chosen += [scale * turns for turns in (0.3, 1, 2.3, 4.7)]
        for time in chosen:
            # A formula need not hold beyond the end of the run, which says so if it gets there.
            with suppress(InputError):
                seen.append(look(coefficients.at(time)))
        return seen


def by_age(density: Sampler, max_age: float) -> LifeTable:
    """Collective. An initial density that uses age, as the `weight` of a table."""
    comm, breaks = density.comm, breaks_of(density.switches, max_age)
    table = LifeTable(
        Course(lambda ages: np.zeros((len(ages), 1)), density.over_ages, breaks, max_age, comm, density.key)
    )
    if table.endless and anywhere(comm, table.weight[-1] * table.end > 1e-6 * (table.weights @ table.weight)):
        raise InputError(
            f"{density.key} is a density per unit of age, and its sum over all ages is endless. "
            "Let it fall to zero with age, or set model.max_age."
        )
    return table


def summed_over_age(density: Sampler, max_age: float) -> Floats | float:
    """Collective. An initial density that may use age, at the nodes."""
    if "age" not in density.names:
        return density()
    table = by_age(density, max_age)
    return np.broadcast_to(table.weights @ table.weight, density.nodes.size)
