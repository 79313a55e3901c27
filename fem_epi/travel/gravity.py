"""Flows from the places' populations and distances."""

from functools import lru_cache

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import shortest
from fem_epi.errors import InputError, warn
from fem_epi.travel.places import Places

MAX_PLACES = 10_000  # every pair is a link, of 8 bytes
_SAME_CENTRE = 0.05  # of the usual distance between two places' people, if they lay on each other
_ROWS = 256  # at one time


def gravity_flows(places: Places, power: float, key: str) -> Floats:
    """Collective. F_ab for one trip per person and unit of time. The array is shared: do not change it."""
    if (count := len(places.ids)) > MAX_PLACES:
        raise InputError(
            f"{key} would link all pairs of {count:,} places; the limit is {MAX_PLACES:,} places. "
            "Use larger places, or a table of flows."
        )
    if np.count_nonzero(places.people) < 2:
        raise InputError(f"{key} needs two places with people in them. Check {places.key} and its id.")
    columns = np.column_stack([places.people, places.areas, places.centres()])
    flows, pairs = _flows(columns.tobytes(), tuple(places.nodes.domain.periods), power)
    if pairs:
        first, second = (places.names[place] for place in pairs[0])
        warn(
            f"{key}: {len(pairs):,} pairs of places have one centre, such as {first} and {second}. Their "
            "distance is taken to be that between two people in them. Merge them, or give flows."
        )
    return flows


@lru_cache(maxsize=2)  # a fit builds its layers for every run
def _flows(columns: bytes, periods: tuple[float, ...], power: float) -> tuple[Floats, list[tuple[int, int]]]:
    people, areas, *axes = np.frombuffer(columns).reshape(-1, 4).T
    flows, spreads, unit = np.zeros((len(people),) * 2), areas / (2 * np.pi), areas.sum()
    lived, pairs = people > 0, list[tuple[int, int]]()
    for start in range(0, len(people), _ROWS):
        rows = np.arange(start, min(start + _ROWS, len(people)))
        offsets = (axis[rows, None] - axis for axis in axes)
        squares = sum(
            (shortest(offset, np.array(period)) if period else offset) ** 2
            for offset, period in zip(offsets, periods, strict=True)
        )
        linked = lived[rows, None] & lived & (rows[:, None] != np.arange(len(people)))
        usual = spreads[rows, None] + spreads  # the mean square distance between two discs on one centre
        close = linked & (squares < _SAME_CENTRE**2 * usual)
        pairs += [(start + a, b) for a, b in np.argwhere(close).tolist() if start + a < b]
        block = flows[start : start + _ROWS]
        np.power(np.where(close, usual, squares) / unit, -power / 2, out=block, where=linked)
        block *= people[rows, None] * people
    flows *= people.sum() / flows.sum()
    return flows, pairs
