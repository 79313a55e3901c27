"""A phase of a fixed length, which everyone leaves at its end and nobody before."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fem_epi.ages.ageing import LEAVING
from fem_epi.ages.cells import STABLE, Cells, check_count
from fem_epi.ages.panels import Panels
from fem_epi.ages.plan import AgePlan, by_age
from fem_epi.ages.profile import AgeProfile
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import CoefficientValues, NodalCoefficient
from fem_epi.fem.points import Points
from fem_epi.parallel import largest, smallest


class Phase:
    """The cells divide the share of the `period` that has passed. Everything here is collective.

    `wanted` gives the number of cells that the coefficients' values at one time call for.
    """

    def __init__(
        self, plan: AgePlan, name: str, period: NodalCoefficient, wanted: Callable[[CoefficientValues], float]
    ) -> None:
        self._plan, self._period, self._wanted, self._comm = plan, period, wanted, plan.coefficients.comm
        if plan.outbreaks.get(name):
            raise InputError(f"initial.outbreaks cannot join {name}. Choose another compartment.")
        self._given = plan.given.get(name)
        self._first_period = self._longest(0.0)
        count = max(plan.through_time(self._count, lambda _: self._first_period))
        check_count(count, period.sampler.key)
        self.cells = Cells(plan.halved(np.linspace(0, 1, max(math.ceil(round(count, 6)), 1) + 1)))
        self.entry, self._checked = self.cells.entry, plan.coefficients.at(0.0).version

    def _longest(self, time: float) -> float:
        return largest(self._comm, self._period.at(time).values)

    def _count(self, values: CoefficientValues) -> float:
        return (
            self._wanted(values) if self._plan.step is None else self._longest(values.time) / self._plan.step
        )

    def largest_step(self, time: float) -> float:
        return float(STABLE * smallest(self._comm, self._period.at(time).values) / self.cells.speeds[0])

    def weights(self, time: float, by_age: str | None) -> Floats:
        exits = self.cells.exit[:, None]
        return exits / self._period.at(time).values if by_age == LEAVING else np.ones_like(exits)

    def rates(self, time: float, block: Floats) -> Floats:
        change = np.empty(block.shape)
        self.cells.transport(block, change)
        return change / self._period.at(time).values

    def rates_transpose(self, time: float, block: Floats) -> Floats:
        return self.cells.transport_transpose(block) / self._period.at(time).values

    def start(self, density: Floats | float) -> Floats:
        """Spread evenly over age, unless it was given by age."""
        if self._given is None or "age" not in self._given.names:
            return np.outer(self.cells.weights, density)
        period = self._first_period
        finer = Panels(np.union1d(self.cells.edges, by_age(self._given, period).edges / period), 8)
        return np.asarray(period * self.cells.projection(finer) @ self._given.over_ages(period * finer.ages))

    def newcomers(self, time: float) -> Floats:
        return self.entry

    def switches(self) -> list[float]:
        return []

    def releases(self) -> list[tuple[float, int]]:
        return []

    def resolution_warning(self, time: float) -> str | None:
        if (values := self._plan.coefficients.at(time)).version == self._checked:
            return None
        self._checked = values.version
        if (count := self._count(values)) <= 2 * len(self.cells.widths):
            return None
        return (
            "model has rates that grow in time beyond what the cells in age were laid out for. "
            f"Set solver.age_step to {self._longest(time) / count:.2g} or less."
        )

    def observe(self, time: float, block: Floats, points: Points) -> Floats:
        """With the period as a last column."""
        periods = points(np.broadcast_to(self._period.at(time).values, block.shape[1]))
        return np.transpose([*map(points, block), periods])

    def profile(self, time: float, observed: Floats, ages: Floats | None) -> AgeProfile:
        period = float(f"{observed[-1]:.13g}")
        ages = np.linspace(0, period, 101) if ages is None else ages
        return AgeProfile(ages, self.cells.density(observed[:-1], ages / period) / period, {}, period, 0.0)
