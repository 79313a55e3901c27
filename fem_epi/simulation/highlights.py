"""What the overview, the report and the film all pick out of a run."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.places import FIELD
from fem_epi.report.base_map import BaseMap, base_map
from fem_epi.report.field_styles import SUMMING_UP
from fem_epi.report.field_styles import moment as moment
from fem_epi.report.field_styles import time_label as time_label
from fem_epi.report.film import Film
from fem_epi.results.contours import Isochrone, isochrones_of
from fem_epi.simulation.history import History
from fem_epi.system.units import infected_hosts


@dataclass(frozen=True)
class Highlights:
    """All that rank 0 needs to draw a run.

    Attributes:
        film: Its frames.
        busiest: The frame nearest to when half of the infections had happened.
        finals: The fields that sum up the run, at the film's pixels.
        base: The base map; None on a line.
        isochrones: Those of the arrival time.
    """

    film: Film
    busiest: int
    finals: dict[str, Floats]
    base: BaseMap | None
    isochrones: list[Isochrone]


def highlights_of(result: History) -> Highlights:
    """Collective. A run that kept no film shows its last state alone."""
    system, film, nodal = result.system, result.film, result.nodal()
    field = system.field
    if film is None or not film.times:
        film = Film(field, None, 1)
        film.add(result.time, {name: values for name, (nodes, values) in nodal.items() if nodes is field}, {})
    finals = {name: film.raster.sample(field.spread(nodal[name][1])) for name in SUMMING_UP}
    so_far = result.totals["infections"]
    halfway = result.times[np.argmax(so_far >= so_far[-1] / 2)]
    busiest = int(np.argmin(np.abs(np.array(film.times) - halfway)))
    base = None
    if result.domain.dimension == 2:
        base = base_map(field, system.problem.regions, people=system.population.density, borders=False)
    return Highlights(film, busiest, finals, base, isochrones_of(*nodal["arrival_time"], result.calendar, 5))


def infected(result: History, *, roads_too: bool = False) -> list[str]:
    """The names of the infected compartments."""
    unknowns = [unknown for unknown in result.model.unknowns() if roads_too or unknown.place is FIELD]
    return [unknown.name for unknown in unknowns if unknown.infected]


def prevalence(result: History, counts: Mapping[str, Floats]) -> Floats:
    """The head count of the infected at each time, without a pathogen that they shed."""
    return np.sum([counts[name] for name in infected_hosts(result.system) if name in counts], axis=0)
