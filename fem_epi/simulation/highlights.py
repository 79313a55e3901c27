"""What the overview and the report both pick out of a run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.places import FIELD
from fem_epi.report.field_styles import moment as moment
from fem_epi.report.field_styles import time_label as time_label
from fem_epi.report.field_styles import when as when

if TYPE_CHECKING:
    from fem_epi.simulation.result import Result

# For each field: its title, its unit (None for a time) and its colour map.
FINAL_MAPS: dict[str, tuple[str, str | None, str]] = {
    "arrival_time": ("Arrival time", None, "viridis"),
    "peak_time": ("Peak time", None, "viridis"),
    "attack_rate": ("Attack rate", "per initial susceptible", "YlGnBu"),
}


def final_maps(result: Result) -> dict[str, Floats]:
    """Collective. On rank 0, the fields that sum up the run, at the film's pixels."""
    assert result.film is not None
    raster = result.film.raster
    return {name: raster.sample(result.fields[name].x.array) for name in FINAL_MAPS if name in result.fields}


def infected(result: Result, *, roads_too: bool = False) -> list[str]:
    """The names of the infected compartments."""
    return [
        each.name for each in result.model.unknowns() if each.infected and (roads_too or each.place is FIELD)
    ]


def prevalence(result: Result, counts: Mapping[str, Floats]) -> Floats:
    """The head count of all infected compartments at each time."""
    return np.sum([counts[name] for name in infected(result, roads_too=True) if name in counts], axis=0)


def busiest_frame(result: Result) -> int:
    """The film's frame nearest to when half of the run's infections had happened."""
    assert result.film is not None
    so_far = result.totals["infections"]
    time = result.times[np.argmax(so_far >= so_far[-1] / 2)]
    return int(np.argmin(np.abs(np.array(result.film.times) - time)))
