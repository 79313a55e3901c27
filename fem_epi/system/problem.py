"""All that defines an epidemic, before it is discretised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain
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

    def refined(self) -> Problem:
        """Collective. The same problem with the cells' size, the time step and the age step halved."""
        # A step's error is of order four.
        solver = replace(self.solver, tolerance=max(self.solver.tolerance / 16, FINEST_TOLERANCE))
        return replace(self, domain=self.domain.refined(), solver=solver, halvings=self.halvings + 1)
