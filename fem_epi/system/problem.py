"""All that defines an epidemic, before it is discretised."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain
from fem_epi.fem.coefficients import CoefficientSpec
from fem_epi.fem.parameters import with_parameters
from fem_epi.fem.sampling import check_coefficient
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.system.settings import FINEST_TOLERANCE, Solver
from fem_epi.travel.layers import TravelLayer

if TYPE_CHECKING:
    from fem_epi.mapdata.regions import Regions


@dataclass(frozen=True)
class Problem:
    """What every question is asked about. `dataclasses.replace` gives a variant of it."""

    model: Model
    domain: Domain
    initial: Initial
    solver: Solver = field(default_factory=Solver)
    interventions: Sequence[Intervention] = ()
    calendar: Calendar = field(default_factory=Calendar)
    regions: Regions | None = None  # for tables by region that name no map of their own
    travel: Sequence[TravelLayer] = ()
    halvings: int = 0  # of the cells in age, and of every limit on the time step

    def __post_init__(self) -> None:
        known = dict.fromkeys(self.model.parameters)
        for name, density in self.initial.densities.items():
            check_coefficient(density, f"initial.{name}", ("age",), known=known)

    def initial_specs(self, names: Collection[str]) -> dict[str, CoefficientSpec]:
        """The initial densities of these compartments, as initial.NAME, each after its parameters."""
        specs = {
            (key := f"initial.{unknown.name}"): CoefficientSpec(
                density, unknown.place, by_age=True, label=key
            )
            for unknown in self.model.unknowns()
            if unknown.name in names and (density := self.initial.densities.get(unknown.name)) is not None
        }
        return with_parameters(specs, self.model.parameters)

    def refined(self) -> Problem:
        """Collective. The same problem with the cells' size, the time step and the age step halved."""
        # A step's error is of order four.
        solver = replace(self.solver, tolerance=max(self.solver.tolerance / 16, FINEST_TOLERANCE))
        return replace(self, domain=self.domain.refined(), solver=solver, halvings=self.halvings + 1)
