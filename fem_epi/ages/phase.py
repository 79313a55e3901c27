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
from fem_epi.fem.coefficients import NodalCoefficient
from fem_epi.fem.points import Points
from fem_epi.parallel import largest, smallest


class Phase:
    """The cells divide the share of the `period` that has passed. Everything here is collective.

    `wanted` gives the number of cells that the medium's current values call for.
    """

    def __init__(
        self, plan: AgePlan, name: str, period: NodalCoefficient, wanted: Callable[[], float]
    ) -> None:
        self._plan, self._medium, self._period, self._wanted = plan, plan.medium, period, wanted
        if plan.outbreaks.get(name):
            raise InputError(f"initial.outbreaks cannot join {name}. Choose another compartment.")
        self._given = plan.given.get(name)
        self._first_period = self._longest()
        count = max(plan.through_time(self._count, lambda _: self._first_period))
        check_count(count, period.sampler.key)
        self.cells = Cells(np.linspace(0, 1, max(math.ceil(round(count, 6)), 1) + 1))
        self.entry, self._checked = self.cells.entry, self._medium.version

    def _longest(self) -> float:
        return largest(self._medium.comm, self._period.values)

    def _count(self) -> float:
        return self._wanted() if self._plan.step is None else self._longest() / self._plan.step

    @property
    def largest_step(self) -> float:
        return float(STABLE * smallest(self._medium.comm, self._period.values) / self.cells.speeds[0])

    def weights(self, by_age: str | None) -> Floats:
        exits = self.cells.exit[:, None]
        return exits / self._period.values if by_age == LEAVING else np.ones_like(exits)

    def rates(self, age_classes: Floats) -> Floats:
        change = np.empty(age_classes.shape)
        self.cells.transport(age_classes, change)
        return change / self._period.values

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

    def release(self, time: float, age_classes: Floats) -> Floats:
        return np.zeros(age_classes.shape[1])

    def doubt(self) -> str | None:
        if self._checked == self._medium.version:
            return None
        self._checked = self._medium.version
        if (count := self._count()) <= 2 * len(self.cells.widths):
            return None
        return (
            "model has rates that grow in time beyond what the cells in age were laid out for. "
            f"Set solver.age_step to {self._longest() / count:.2g} or less."
        )

    def observe(self, age_classes: Floats, points: Points) -> Floats:
        """With the period as a last column."""
        periods = points(np.broadcast_to(self._period.values, age_classes.shape[1]))
        return np.transpose([*map(points, age_classes), periods])

    def profile(self, time: float, observed: Floats, ages: Floats | None) -> AgeProfile:
        period = float(f"{observed[-1]:.13g}")
        ages = np.linspace(0, period, 101) if ages is None else ages
        return AgeProfile(ages, self.cells.density(observed[:-1], ages / period) / period, {}, period, 0.0)
