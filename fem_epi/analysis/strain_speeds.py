"""The speeds of each strain, and of the fastest."""

from collections.abc import Sequence

import numpy as np

from fem_epi.analysis.growth import Growth
from fem_epi.analysis.modes import check_resolved
from fem_epi.analysis.not_applicable import noting_reason
from fem_epi.analysis.result import ABOVE_ONE, Answers
from fem_epi.analysis.speeds import Direction, Speeds, speeds_of, unit
from fem_epi.analysis.strains import Group
from fem_epi.analysis.threshold import Threshold
from fem_epi.arrays import Floats
from fem_epi.errors import warn


def describe_speeds(
    threshold: Threshold, angles: Sequence[float], answers: Answers, *, outline: bool
) -> None:
    """Collective. Fill in the directions. Each strain invades the state without disease by itself."""
    by_strain, outlines = [], []
    for row, (group, growth) in enumerate(zip(threshold.groups, threshold.strains, strict=True)):
        if answers.strains and not answers.strains[row].R0 > ABOVE_ONE:
            continue
        speeds = speeds_of(growth)
        by_strain.append(directions := [_checked(growth, speeds, angle) for angle in angles])
        if answers.strains:
            answers.strains[row].directions.extend(directions)
        if outline and (edge := speeds.outline()) is not None:
            outlines.append(edge)
        answers.notes.extend(note for note in speeds.notes if note not in answers.notes)
        if len(group.cycles) > 1 and directions:
            _check_one_way(growth, group, directions[0])
    answers.directions = [_fastest(rivals) for rivals in zip(*by_strain, strict=True)]
    answers.outline = _union(outlines) if outlines else None


def _checked(growth: Growth, speeds: Speeds, angle: float) -> Direction:
    linear, direction = growth.linearised, speeds.direction(angle)
    if direction.tail_decay:
        check_resolved(linear, growth.latest)
        for contact in linear.contacts:
            rate = direction.tail_decay * (direction.front_speed or 0.0)
            contact.discounted(rate).check_tail(direction.tail_decay * unit(angle, len(linear.open_axes)))
    return direction


def _fastest(rivals: Sequence[Direction]) -> Direction:
    moving = [direction for direction in rivals if direction.front_speed is not None]
    first = max(moving or rivals, key=lambda direction: direction.front_speed or 0.0)
    spreading = max(direction.spreading_speed or 0.0 for direction in rivals)
    return Direction(first.angle, first.front_speed, first.tail_decay, spreading or None)


def _union(outlines: Sequence[Floats]) -> Floats | None:
    """None where drifts carry the strains' outbreaks apart."""
    if len(outlines) == 1:
        return outlines[0]
    import shapely

    whole = shapely.union_all([shapely.MultiPoint(outline).convex_hull for outline in outlines])
    return np.array(whole.exterior.coords) if isinstance(whole, shapely.Polygon) else None


def _check_one_way(growth: Growth, group: Group, joint: Direction) -> None:
    """Where one cycle feeds another, the two may or may not outrun both (Weinberger, Lewis and Li 2007)."""
    alone = [growth.alone(growth.linearised.rows_of(cycle)) for cycle in group.cycles]
    speeds = [0.0]
    for cycle in (cycle for cycle in alone if cycle.threshold[0] > ABOVE_ONE):
        with noting_reason([]):
            speeds.append(speeds_of(cycle).direction(joint.angle).front_speed or 0.0)
    if (joint.front_speed or 0.0) > 1.001 * max(speeds):
        listed = " and ".join("+".join(cycle) for cycle in group.cycles)
        warn(
            f"model: of {listed}, one feeds another and gets nothing back. "
            f"So speeds are only upper bounds: at {joint.angle:g} degrees the front moves at "
            f"between {max(speeds):.4g} and {joint.front_speed:.4g}. Simulate to be sure."
        )
