"""What a run records."""

import datetime as dt
import math
import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_epi.ages.profile import ages_of
from fem_epi.calendar import Calendar, Time
from fem_epi.domains.domain import Domain, Point
from fem_epi.errors import InputError, positive, suggestion, warn

FORMATS = ("vtu", "vtx")
MAP_FORMATS = ("pdf", "svg", "png")
MAX_TIMES = 100_000
DEFAULT_INTERVALS = 50


@dataclass(frozen=True, kw_only=True)
class Output:
    """What a run records, and when. Files are written only if the run has a folder.

    Attributes:
        every: The time between outputs, in the model's unit. Default: a fiftieth of the run, unless there
            are `times`. Time 0 and the end are always outputs.
        times: More output times, or dates. Default: none.
        probes: Points, by name, at which to record the densities. Default: none.
        regions: The `Regions` in which to count people, and whose names the maps show. Default: none.
        ages: True, or a list of ages, for the age profile at each probe, in ages.csv. Default: no.
        fields: Whether to write the fields for ParaView. Default: yes.
        pictures: Whether to write overview.png and report.html. Default: yes.
        maps: "pdf", "svg" or "png", or a list of them, for maps fit to print in maps/. True is "pdf".
            Default: no.
        film: "gif", or "mp4" if ffmpeg is installed, for a film of the spread. True is "gif". Default: no.
        gis: Whether to write maps.tif and results.gpkg. It needs a map. Default: no.
        checkpoint_every: The model's time between checkpoints. Default: only at the end or an early stop.
        format: That of the fields: "vtu" (the default), or "vtx" for many ranks.
        arrival_threshold: The epidemic has arrived where this share of those who were susceptible has been
            infected. Default: 0.001.
    """

    every: float | None = None
    times: Sequence[Time] | None = None
    probes: Mapping[str, Point] = field(default_factory=dict)
    regions: Any = None
    ages: Sequence[float] | bool | None = None
    fields: bool = True
    pictures: bool = True
    maps: bool | str | Sequence[str] | None = None
    film: bool | str | None = None
    gis: bool = False
    checkpoint_every: float | None = None
    format: str = "vtu"
    arrival_threshold: float = 1e-3

    def __post_init__(self) -> None:
        for key in ("every", "checkpoint_every"):
            if getattr(self, key) is not None:
                positive(f"output.{key}", getattr(self, key))
        for key in ("fields", "pictures", "gis"):
            if not isinstance(getattr(self, key), bool):
                raise InputError(f"output.{key} must be true or false, not {getattr(self, key)!r}.")
        if self.times is not None and (
            isinstance(self.times, str) or np.ndim(np.array(self.times, object)) != 1
        ):
            raise InputError("output.times must be a list, such as [2, 4, 6].")
        if not isinstance(self.probes, Mapping):
            raise InputError("output.probes must give each point a name, as in { centre = [0, 0] }.")
        if self.regions is not None and not hasattr(self.regions, "weights"):
            raise InputError(
                "output.regions must name a file of polygons; from Python, give fem_epi.Regions."
            )
        if self.wants_ages:
            ages_of(self.ages, "output.ages")
            if not self.probes:
                raise InputError("output.ages gives age profiles at the probes. Add output.probes.")
        if self.format not in FORMATS:
            raise InputError(
                f"output.format cannot be {self.format!r}. {suggestion(str(self.format), FORMATS)}"
            )
        if positive("output.arrival_threshold", self.arrival_threshold) >= 1:
            raise InputError("output.arrival_threshold is a share of the susceptible. Keep it below 1.")
        if any(ending not in MAP_FORMATS for ending in self.map_formats):
            raise InputError(
                f'output.maps cannot be {self.maps!r:.60}. Give "pdf", "svg", "png" or a list of them.'
            )
        if not isinstance(self.film, bool | None) and self.film not in ("gif", "mp4"):
            raise InputError(f'output.film cannot be {self.film!r:.60}. Give true, "gif" or "mp4".')
        if self.film == "mp4":
            ffmpeg()

    @property
    def map_formats(self) -> list[str]:
        """The endings of the files in maps/."""
        if isinstance(self.maps, bool | None):
            return ["pdf"] if self.maps else []
        return list(self.maps) if isinstance(self.maps, list | tuple) else [str(self.maps)]

    @property
    def wants_ages(self) -> bool:
        return self.ages is not None and self.ages is not False

    def schedule(self, end: float, calendar: Calendar | dt.date | None) -> list[float]:
        """The output times, in order.

        Args:
            end: The last time, in the model's unit.
            calendar: The date of time 0 with the unit of time; or the date alone, or None, for days.
        """
        calendar = calendar if isinstance(calendar, Calendar) else Calendar(calendar)
        given = () if self.times is None else self.times
        every = self.every or (end / DEFAULT_INTERVALS if self.times is None else end)
        if (count := end / every + len(given)) > MAX_TIMES:
            raise InputError(
                f"output has {count:.3g} times, and the limit is {MAX_TIMES:,}. Raise output.every."
            )
        listed = [calendar.time_of(time, f"output.times[{row}]") for row, time in enumerate(given)]
        if min(listed, default=0) < 0:
            raise InputError(f"output.times has {min(listed):g}, before time 0. Remove it.")
        if max(listed, default=0) > end:
            warn(f"output.times goes on to {max(listed):g}; those after the end, {end:g}, are left out.")
        # Rounded, so that three times 0.1 is 0.3.
        regular = (float(f"{turn * every:.13g}") for turn in range(math.ceil(end / every)))
        return [*sorted({time for time in (*regular, *listed) if time < end * (1 - 1e-11)}), end]


def ffmpeg() -> str:
    """The path of ffmpeg: beside this Python, where conda puts it, or else on PATH."""
    folders = [f"{sys.prefix}/bin", f"{sys.base_prefix}/bin", os.environ.get("PATH", os.defpath)]
    if program := shutil.which("ffmpeg", path=os.pathsep.join(folders)):
        return program
    raise InputError('output.film = "mp4" needs the program ffmpeg. Install it, or ask for "gif".')


def require_map(domain: Domain) -> None:
    """Collective. Refuse `output.gis` on a domain that has no place on the Earth."""
    if not domain.on_map:
        raise InputError(
            'output.gis needs a map, and this domain has no place on the Earth. Use domain.kind = "map", '
            "or remove output.gis."
        )
