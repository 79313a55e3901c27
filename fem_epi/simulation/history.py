"""The epidemic at one time, and with the series that led there."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dolfinx import fem
from petsc4py import PETSc

from fem_epi.ages.profile import AgeProfile
from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain, Point
from fem_epi.errors import InputError, suggestion
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.term import INFECTIONS
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.report.field_styles import TIMES, style_of, when
from fem_epi.results.age_profiles import AgeProbes
from fem_epi.results.tables import Columns, Probes
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fem_epi.report.base_map import BaseMap
    from fem_epi.report.film import Film


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Snapshot:
    """The epidemic at one `time`. Its methods, and `fields` on first use, are collective."""

    time: float
    system: System
    state: Floats
    milestones: dict[str, Floats]

    @property
    def domain(self) -> Domain:
        return self.system.domain

    @property
    def model(self) -> Model:
        return self.system.model

    @property
    def calendar(self) -> Calendar:
        """The date of time 0, and the unit of time."""
        return self.system.problem.calendar

    def nodal(self) -> dict[str, tuple[Nodes, Floats]]:
        """Each field's nodes, and its values at those that this rank owns."""
        layout, field = self.system.layout, self.system.field
        densities = layout.densities(self.state)
        compartments = {
            name: (nodes, densities[name]) for name in self.system.unknowns if (nodes := layout[name].nodes)
        }
        derived = {"infections": densities[INFECTIONS], **self.milestones}
        return compartments | {name: (field, values) for name, values in derived.items()}

    @cached_property
    def fields(self) -> dict[str, fem.Function]:
        """The compartments, `infections`, `arrival_time`, `peak_time` and `attack_rate`."""
        return {name: nodes.function(values, name) for name, (nodes, values) in self.nodal().items()}

    def at(self, point: Point) -> dict[str, float]:
        """Each compartment's density at a point.

        Args:
            point: [x], [x, y], or on a map {"lon": .., "lat": ..} in degrees.
        """
        (values,) = Probes({"point": point}, self.system, "at")(self.system.layout.densities(self.state))
        return dict(zip(self.system.unknowns, values.tolist(), strict=True))

    def age_profile(self, point: Point, ages: Sequence[float] | None = None) -> AgeProfile:
        """At a point, the infected by their age of infection, or the protected by their time so far.

        Args:
            point: [x], [x, y], or on a map {"lon": .., "lat": ..} in degrees.
            ages: Those at which to give the density, in the model's unit of time. Default: evenly spaced
                ones.
        """
        probes = AgeProbes({"point": point}, self.system, ages, "age_profile")
        return probes.profile(self.time, probes.observe(self.time, self.state)[0])

    def plot(self, name: str, *, title: str | None = None, **style: Any) -> Figure | None:
        """Draw one field: a map with its roads, regions and scale bar, or a curve on a line. Collective.

        Args:
            name: One of `fields`. A field of times gets labelled isochrones.
            title: Default: the field and the time.
            style: Any of `label`, the colour bar's; `colours`, the name of a matplotlib colour map; `log`;
                and `limits`, the two ends of the scale. Default: what suits the field.

        Returns:
            On rank 0 a matplotlib figure, whose `savefig` writes PDF, SVG or PNG; elsewhere None.
        """
        from fem_epi.report.pictures import plot_field
        from fem_epi.results.contours import isochrones_of

        if name not in (fields := self.nodal()):
            raise InputError(f"There is no field '{name}' to plot. {suggestion(name, fields)}")
        nodes, values = fields[name]
        usual = style_of(
            name,
            self.domain,
            self.calendar,
            on_roads=nodes is self.system.road,
            counts_people=self.system.counts_people(name),
        )
        if title is None:
            title = usual.title if name in TIMES else f"{usual.title} {when(self.time, self.calendar)}"
        lines = isochrones_of(nodes, values, self.calendar) if name in TIMES else []
        return plot_field(
            nodes, values, title, base=self.base_map, isochrones=lines, **usual.keywords | style
        )

    @cached_property
    def base_map(self) -> BaseMap | None:
        """The coast, roads and regions that its maps show; None on a line. Collective on first use."""
        from fem_epi.report.base_map import base_map

        system = self.system
        if self.domain.dimension == 1:
            return None
        return base_map(system.field, system.problem.regions, people=system.population.density)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {type(self.model).__name__} at time {self.time:g}>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class History(Snapshot):
    """The last state, and series over `times`: `totals["I"]`, `probes[name]["I"]`, `regions[id]["I"]`.

    `stopped` says why a run ended early with a checkpoint; it is None if the run reached its end.
    """

    times: Floats
    totals: Columns
    probes: dict[str, Columns]
    regions: dict[str, Columns]
    region_names: dict[str, str]
    summary: dict[str, Any]
    start: dt.date | None
    interventions: Sequence[Intervention]
    stopped: str | None
    step_control: StepControl
    film: Film | None

    @property
    def stepper(self) -> StepControl:
        """The first release's name for `step_control`."""
        return self.step_control

    @property
    def ts(self) -> PETSc.TS:
        """The time stepper that made it."""
        return self.step_control.ts
