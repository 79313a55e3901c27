"""Round levels, and the lines on which a field takes them. Those of the arrival time are isochrones."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.calendar import DAYS_IN, Calendar
from fem_epi.fem.elements import subcells
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import largest, smallest

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True)
class Isochrone:
    """Where something happens at one `time`: `lines` in the mesh's plane, and a short `label`."""

    time: float
    label: str
    lines: shapely.Geometry


def round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not pass `value`."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return power * max(factor for factor in (1, 2, 5) if factor * power <= value * (1 + 1e-8))


def round_levels(low: float, high: float, count: int) -> list[float]:
    """About `count` evenly spaced round numbers from `low` to `high`."""
    if not high - low > 1e-9 * abs(high):
        return []
    step = round_below(1.6 * (high - low) / count)
    turns = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [float(f"{turn * step:.12g}") for turn in turns]


def round_times(low: float, high: float, count: int, calendar: Calendar) -> dict[float, str]:
    """About `count` times with their labels. With dates, they are the starts of days, months or years."""
    first, last = (calendar.day_at(time) for time in (low, high))
    days = (high - low) * DAYS_IN[calendar.unit] / count
    if first is None or last is None or days < 0.7:
        return {time: f"{time:g}" for time in round_levels(low, high, count)}
    begin, end = dt.date.fromisoformat(first), dt.date.fromisoformat(last)
    if days < 21:
        step = min((1, 2, 5, 7, 14), key=lambda option: abs(math.log(option / days)))
        dates = [begin + dt.timedelta(passed) for passed in range(1, (end - begin).days + 1)]
        origin = dt.date.fromisoformat(calendar.day_at(0) or first)
        labels = {
            date: f"{date.day} {_MONTHS[date.month - 1]}"
            for date in dates
            if (date - origin).days % step == 0
        }
    else:
        step = next((months for months in (1, 2, 3, 6) if days < 43 * months), 0)
        step = step or 12 * int(round_below(max(1.6 * days / 365, 1)))
        months = range(step * math.ceil(12 * begin.year / step), 12 * end.year + 12, step)
        dates = [dt.date(month // 12, month % 12 + 1, 1) for month in months]
        labels = {date: f"{_MONTHS[date.month - 1]} " * (step < 12) + str(date.year) for date in dates}
    times = {calendar.time_of(date, "date"): label for date, label in labels.items()}
    return {time: label for time, label in times.items() if low <= time <= high}


def isochrones_of(nodes: Nodes, times: Floats, calendar: Calendar, count: int = 6) -> list[Isochrone]:
    """Collective. On rank 0, about `count` isochrones of a field of times, which may hold NaN."""
    known = times[np.isfinite(times)]
    low, high = smallest(nodes.comm, known), largest(nodes.comm, known)
    if nodes.mesh.topology.dim != 2 or not low < high:
        return []
    levels = round_times(low, high, count, calendar)
    triangles = nodes.cells[:, subcells(nodes.shape, nodes.degree)].reshape(-1, 3)
    parts = nodes.comm.gather(crossings(nodes.dof_x, triangles, nodes.spread(times), list(levels)))
    return (
        joined(levels, [np.concatenate(segments) for segments in zip(*parts, strict=True)]) if parts else []
    )


def crossings(x: Floats, triangles: Integers, values: Floats, levels: list[float]) -> list[Floats]:
    """For each level, the segments on which a field that is linear in each triangle takes it."""
    first, second, third = values[triangles.T]
    low, high = np.minimum(np.minimum(first, second), third), np.maximum(np.maximum(first, second), third)
    segments = []
    for level in levels:
        sides = triangles[(low < level) & (level <= high)][:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        # Each side is taken from its lower end, so that its two triangles find the same point.
        sides = np.take_along_axis(sides, np.argsort(values[sides], axis=1), axis=1)
        below, above = sides[(values[sides[:, 0]] < level) & (level <= values[sides[:, 1]])].T
        share = (level - values[below]) / (values[above] - values[below])
        segments.append((x[below] + share[:, None] * (x[above] - x[below])).reshape(-1, 2, 2))
    return segments


def joined(levels: dict[float, str], segments: list[Floats]) -> list[Isochrone]:
    """Each level's segments as an isochrone. A level without any is left out."""
    lines = (chained(ends) for ends in segments)
    return [Isochrone(*level, line) for level, line in zip(levels.items(), lines, strict=True) if line.length]


def chained(segments: Floats) -> shapely.Geometry:
    """Segments, joined into lines wherever two of them meet."""
    if not len(segments):
        return shapely.MultiLineString()
    # Two ranks may round a shared point differently.
    ends = np.round(segments, 9 - math.ceil(math.log10(np.abs(segments).max() or 1)))
    return shapely.multilinestrings(
        shapely.get_parts(shapely.line_merge(shapely.multilinestrings(shapely.linestrings(ends))))
    )
