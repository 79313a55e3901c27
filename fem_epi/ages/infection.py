"""The infected by their age of infection: I_t + I_age = -gamma I."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fem_epi.ages.ageing import INFECTIOUS, LEAVING
from fem_epi.ages.cells import POINTS, STABLE, Cells
from fem_epi.ages.exposure import Infectiousness
from fem_epi.ages.life import Course, LifeTable
from fem_epi.ages.panels import Panels
from fem_epi.ages.plan import AgePlan, by_age
from fem_epi.ages.profile import AgeProfile
from fem_epi.ages.rates import AgeClassRate, AgeRate, greatest
from fem_epi.ages.resolution import Entrants, Need, edges_for, need_of
from fem_epi.arrays import Floats
from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.fem.points import Points
from fem_epi.parallel import largest

type Rates = tuple[Infectiousness, AgeRate]  # the infectiousness and the rate of leaving, at one time

_SLACK = 1e-12  # of a time


class Infection:
    """Age classes: the cells', one for all who are older, and one for each cohort. All is collective.

    A cohort holds those who start at age 0 at one moment. Polynomials in age would ring around them, so
    they are kept apart, at their exact age.
    """

    def __init__(
        self, plan: AgePlan, name: str, rates: Callable[[CoefficientValues], Rates], max_age: float
    ) -> None:
        self._plan, self._coefficients, self._rates, self.max_age = plan, plan.coefficients, rates, max_age
        self._comm = plan.coefficients.comm
        infectiousness, hazard = rates(plan.coefficients.at(0.0))
        self._breaks = sorted({*infectiousness.breaks(max_age), *hazard.breaks(max_age)})
        self._key = " or ".join(dict.fromkeys([infectiousness.key, hazard.key]))
        given = plan.given.get(name)
        self._given = by_age(given, max_age) if given and "age" in given.names else None
        at_start = [0.0] if given and not self._given else []
        self._births = np.unique([*at_start, *plan.entries(name)])
        self._entrants = self._initial_ages()
        needs = plan.through_time(self._need, lambda need: need.generation)
        self.cells = cells = Cells(plan.halved(edges_for(needs, self._key)))
        self._closed = all(need.closed for need in needs)
        self._end = cells.end if self._closed else max_age  # the age at which a cohort is released
        self._oldest = min(max(need.ages[-1] for need in needs), self._end * (1 - _SLACK))
        self._jumps = sorted({age for need in needs for age in need.breaks if age < self._end})
        self._fixed = cells.age_classes + 1
        self.entry = np.r_[cells.entry, np.zeros(1 + len(self._births))]
        self._exit = np.r_[cells.exit * self._closed, np.zeros(1 + len(self._births))][:, None]
        self._on_classes = self._class_rates(any(need.blows_up for need in needs))
        self._moment, self._checked = (-np.inf, -1), plan.coefficients.at(0.0).version

    def _course(self) -> Course:
        """That of an infection at time 0."""
        infectiousness, hazard = self._rates(self._coefficients.at(0.0))
        comm = max(hazard.comm, infectiousness.comm, key=lambda ranks: ranks.size)
        return Course(hazard, infectiousness, self._breaks, self.max_age, comm, self._key)

    def _initial_ages(self) -> Entrants | None:
        if (table := self._given) is None:
            return None
        density = greatest(self._comm, table.weight)
        return Entrants(table.ages, density, density * table.weights) if density.any() else None

    def _need(self, values: CoefficientValues) -> Need:
        """From the extremes over all places."""
        infectiousness, hazard = self._rates(values)
        exposed = self._plan.crowding * infectiousness.strength()
        if not infectiousness.uneven:
            exposed = np.array([largest(self._comm, exposed)])

        def hazards(ages: Floats) -> Floats:
            rates = hazard(ages)
            return np.c_[-greatest(hazard.comm, -rates), greatest(hazard.comm, rates)]

        def strongest(ages: Floats) -> Floats:
            return greatest(infectiousness.comm, infectiousness(ages) * exposed)[:, None]

        entry = self._entrants.oldest if self._entrants else 0.0
        course = Course(hazards, strongest, self._breaks, self.max_age, MPI.COMM_SELF, self._key, entry)
        return need_of(LifeTable(course), self._entrants, self._plan)

    def _finer(self, edges: Floats) -> Panels:
        return Panels(np.union1d(self.cells.edges, edges[edges < self.cells.end]), 8)

    def _class_rates(self, blows_up: bool) -> tuple[AgeClassRate, AgeClassRate]:
        """Weights that integrate a rate against the cells' polynomials, even if it jumps within a cell."""
        cells = self.cells
        self._fine = finer = self._finer(self._course().edges(self._plan.tolerance / 10))
        ages = np.r_[finer.ages, cells.ages[-POINTS:], min(cells.end, self._oldest)]
        matrix = np.zeros((self._fixed, len(ages)))
        matrix[:-1, : len(finer.ages)] = cells.projection(finer) / cells.weights[:, None]
        matrix[-1, -1] = not self._closed
        leaving = matrix.copy()
        if blows_up:
            # Its integral over the last cell is infinite.
            leaving[-1 - POINTS : -1] = np.eye(POINTS, len(ages), len(finer.ages))
        count, (infectiousness, hazard) = len(self._births), self._rates(self._coefficients.at(0.0))
        return AgeClassRate(infectiousness, ages, matrix, count), AgeClassRate(hazard, ages, leaving, count)

    def _cohort_ages(self, time: float) -> Floats:
        return np.asarray(np.maximum(time - self._births, 0.0))

    def _class_weights(self, time: float) -> tuple[Floats, Floats]:
        """The infectiousness and the rate of leaving in each age class. Those of the latest time are kept."""
        values = self._coefficients.at(time)
        if (moment := (time if len(self._births) else 0.0, values.version)) == self._moment:
            return self._latest
        (infectiousness, hazard), (infectious, leaving) = self._rates(values), self._on_classes
        if moment[1] != self._moment[1]:
            speeds = np.r_[self.cells.speeds, 0.0] + leaving(hazard, 0.0)[: self._fixed].max(
                axis=1, initial=0
            )
            self._fastest = largest(self._comm, speeds)
        cohorts: tuple[Floats | float, Floats | float] = (0.0, 0.0)
        if len(self._births):
            ages = np.clip(self._cohort_ages(time), _SLACK * self.cells.widths[0], self._oldest)
            # A cohort meets a hazard that blows up only within its last step, and is released after it.
            cohorts = infectiousness(ages), np.minimum(hazard(ages), self._fastest)
        self._moment = moment
        self._latest: tuple[Floats, Floats] = (
            infectious(infectiousness, cohorts[0]),
            leaving(hazard, cohorts[1]),
        )
        return self._latest

    def largest_step(self, time: float) -> float:
        self._class_weights(time)
        return STABLE / self._fastest

    def weights(self, time: float, by_age: str | None) -> Floats:
        infectious, leaving = self._class_weights(time)
        if by_age == LEAVING:
            return leaving + self._exit
        return infectious if by_age == INFECTIOUS else np.ones_like(self._exit)

    def rates(self, time: float, block: Floats) -> Floats:
        held, change = self.cells.age_classes, np.empty(block.shape)
        self.cells.transport(block[:held], change[:held])
        change[held:] = 0.0
        if not self._closed:
            change[held] = self.cells.exit[-POINTS:] @ block[held - POINTS : held]
        change -= self._class_weights(time)[1] * block
        return change

    def rates_transpose(self, time: float, block: Floats) -> Floats:
        held, image = self.cells.age_classes, -self._class_weights(time)[1] * block
        image[:held] += self.cells.transport_transpose(block[:held])
        if not self._closed:
            image[held - POINTS : held] += np.outer(self.cells.exit[-POINTS:], block[held])
        return image

    def start(self, density: Floats | float) -> Floats:
        if (table := self._given) is None:
            return np.outer(self.newcomers(0.0), density)
        finer = self._finer(table.edges)
        age_classes = self.cells.projection(finer) @ table.course.weight(finer.ages)
        older = np.maximum(table.weights @ table.weight - age_classes.sum(axis=0), 0.0)
        if self._closed:
            age_classes[-1] += older
        return np.vstack([age_classes, older * (not self._closed), np.zeros((len(self._births), len(older)))])

    def newcomers(self, time: float) -> Floats:
        return np.r_[np.zeros(self._fixed), self._births == time]

    def switches(self) -> list[float]:
        return [float(time) for time in np.add.outer(self._births, self._jumps).ravel()]

    def releases(self) -> list[tuple[float, int]]:
        return [(float(birth + self._end), self._fixed + row) for row, birth in enumerate(self._births)]

    def resolution_warning(self, time: float) -> str | None:
        if (values := self._coefficients.at(time)).version == self._checked:
            return None
        self._checked, need, cells = values.version, self._need(values), self.cells
        coarse = cells.widths > 2 * need.width(cells.edges[:-1] + cells.widths / 2)
        short = need.horizon > (1.2 if self._closed else 2) * cells.end
        moved = any(
            np.abs(self._fine.edges - age).min() > 1e-3 * age for age in need.breaks if age < cells.end
        )
        if short or (self._plan.step is None and (moved or coarse[cells.edges[:-1] < need.horizon].any())):
            return (
                f"{self._key} changes in time beyond what the cells in age were laid out for. "
                f"Set model.max_age, and a solver.age_step of {need.widths.min() / (1 + moved):.2g} or less."
            )
        return None

    def observe(self, time: float, block: Floats, points: Points) -> Floats:
        return np.transpose([*map(points, block)])

    def profile(self, time: float, observed: Floats, ages: Floats | None) -> AgeProfile:
        ages = np.linspace(0, self.cells.end, 201) if ages is None else ages
        density = self.cells.density(observed[: self.cells.age_classes], ages)
        density[(ages > self.cells.end) & (not self._closed)] = np.nan
        cohorts = zip(self._cohort_ages(time).tolist(), observed[self._fixed :].tolist(), strict=True)
        older = float(observed[self.cells.age_classes])
        return AgeProfile(ages, density, {age: n for age, n in cohorts if n}, self.cells.end, older)

    @cached_property
    def life(self) -> LifeTable:
        """The course of an infection under the rates of time 0."""
        return LifeTable(self._course())

    @property
    def median_age(self) -> float:
        """The age that half of the infectiousness precedes."""
        return self.life.span(0.5)

    @property
    def least_rate(self) -> float:
        return self.life.least_rate

    def transform(self, by_age: str | None, rate: float) -> Floats:
        """The sum over age, weighted `by_age`, of people who enter at exp(rate t): a Laplace transform."""
        if by_age != LEAVING:
            return self.life.transform(rate, weighted=by_age == INFECTIOUS)
        return 1 - rate * self.life.transform(rate, weighted=False) if rate else self._ever_leaves()

    def _ever_leaves(self) -> Floats:
        never = self.life.endless & (self.life.hazard[-1] == 0)
        return np.asarray(1 - never * self.life.survival[-1])

    def to_come(self, by_age: str | None, age_classes: Floats) -> Floats:
        """The same sum of those who start in the age classes, integrated over all later time."""
        if by_age == LEAVING:
            return np.asarray(self._ever_leaves() * age_classes.sum(axis=0))
        ages = np.r_[self.cells.ages, self.cells.end, self._cohort_ages(0.0)]
        remaining = self.life.remaining(ages, weighted=by_age == INFECTIOUS)
        return np.asarray((np.where(age_classes != 0, remaining, 0.0) * age_classes).sum(axis=0))

    def stationary(self, infections: Floats, age_classes: Floats) -> tuple[Floats, Floats]:
        """Ages, and the density at each integrated over all time, from those now infected and later."""
        cells, life = self.cells, self.life
        ages = np.linspace(0, cells.end, 101)
        joining = age_classes[: cells.age_classes] / np.maximum(life.survival_at(cells.ages), 1e-100)
        joined = (
            infections
            + age_classes[self._fixed :].sum(axis=0)
            + cells.integral(joining / cells.weights[:, None], ages)
        )
        return ages, joined * life.survival_at(ages)
