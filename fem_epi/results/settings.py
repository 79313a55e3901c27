"""What a run records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_epi.ages.profile import ages_of
from fem_epi.calendar import Calendar, Time
from fem_epi.domains.domain import Point
from fem_epi.errors import InputError, positive, suggestion, warn

FORMATS = ("vtu", "vtx")
MAX_TIMES = 100_000
DEFAULT_INTERVALS = 50


@dataclass(frozen=True, kw_only=True)
class Output:
    """Results are kept `every` so often and at `times`; with neither, 50 times. Time 0 and the end count.

    `checkpoint_every` is in the model's time. The epidemic has arrived where the share
    `arrival_threshold` of those who were susceptible has been infected. `ages`, true or a list, asks for
    the age profile at each probe, in ages.csv.
    """

    every: float | None = None
    times: Sequence[Time] | None = None
    probes: Mapping[str, Point] = field(default_factory=dict)
    regions: Any = None
    ages: Sequence[float] | bool | None = None
    fields: bool = True
    pictures: bool = True
    checkpoint_every: float | None = None
    format: str = "vtu"
    arrival_threshold: float = 1e-3

    def __post_init__(self) -> None:
        for key in ("every", "checkpoint_every"):
            if getattr(self, key) is not None:
                positive(f"output.{key}", getattr(self, key))
        for key in ("fields", "pictures"):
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

    @property
    def wants_ages(self) -> bool:
        return self.ages is not None and self.ages is not False

    def schedule(self, end: float, calendar: Calendar) -> list[float]:
        """The output times, in order."""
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
