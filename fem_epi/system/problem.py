"""All that defines an epidemic, before it is discretised."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain
from fem_epi.mapdata.regions import Regions
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.system.settings import Solver
from fem_epi.travel.layers import TravelLayer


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
