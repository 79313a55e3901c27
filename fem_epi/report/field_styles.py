"""How each field is titled, labelled and coloured, in every picture alike."""

from dataclasses import dataclass
from typing import Any

from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain

TIMES = {"arrival_time": "Arrival time", "peak_time": "Peak time"}
SUMMING_UP = (*TIMES, "attack_rate")  # the fields that are no densities


@dataclass(frozen=True)
class FieldStyle:
    """A map's title, its colour bar's `unit`, and the name of one of `palette.RAMPS`."""

    title: str
    unit: str
    colours: str
    log: bool = False

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments of `pictures.paint`."""
        return {"label": self.unit, "colours": self.colours, "log": self.log}


def style_of(
    name: str, domain: Domain, calendar: Calendar, *, on_roads: bool = False, counts_people: bool = True
) -> FieldStyle:
    """The style of a run's field. On a map, densities span decades, so their scale is logarithmic."""
    if name in TIMES:
        return FieldStyle(TIMES[name], time_label(calendar), "viridis")
    if name == "attack_rate":
        return FieldStyle("Attack rate", "infections per susceptible", "YlGnBu")
    if not counts_people:
        return FieldStyle(name, "pure number", "YlGnBu")
    per = per_unit(domain, on_roads=on_roads)
    if on_roads:
        return FieldStyle(f"{name} on the roads", f"people {per}", "GnBu", domain.on_map)
    if name == "infections":
        return FieldStyle("Infections", f"infections {per}", "YlOrRd", domain.on_map)
    return FieldStyle(name, f"people {per}", "YlOrRd", domain.on_map)


def per_unit(domain: Domain, *, on_roads: bool = False) -> str:
    """What a density is counted in."""
    if on_roads or domain.dimension == 1:
        return "per km" if domain.on_map else "per length"
    return "per km²" if domain.on_map else "per area"


def moment(time: float, calendar: Calendar) -> str:
    """A time in words: its date, if time 0 has one."""
    return calendar.day_at(time) or f"{calendar.unit if calendar.start else 'time'} {time:.5g}"


def when(time: float, calendar: Calendar) -> str:
    """A time with its preposition."""
    return f"{'on' if calendar.start else 'at'} {moment(time, calendar)}"


def time_label(calendar: Calendar) -> str:
    """The name of a time axis."""
    return f"{calendar.unit}s since {moment(0, calendar)}" if calendar.start else "time"
