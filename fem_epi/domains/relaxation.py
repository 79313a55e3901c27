"""One sweep of Laplacian smoothing that never lowers the smallest angle around a vertex.

It is Gmsh's method, which takes a fifth of Gmsh's time there because it visits one vertex after another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.geo.segments import ranks

type Complexes = NDArray[np.complexfloating[Any, Any]]

_REACHES = 1.4 ** -np.arange(5)  # shares of the way to the middle of the neighbours, tried in turn


def relaxed(points: Floats, cells: Integers, free: Mask) -> Floats:
    """The points after the sweep. The cells turn anticlockwise, and all around each `free` vertex."""
    z = points[:, 0] + 1j * points[:, 1]
    order = np.argsort(cells.ravel(), kind="stable")
    vertex, following, preceding = (np.roll(cells, -shift, axis=1).ravel()[order] for shift in range(3))
    valences = np.bincount(vertex, minlength=len(z))
    starts = np.cumsum(valences) - valences
    # No two neighbours move at once: a vertex waits for those that come before it in a fixed shuffle.
    turn = np.random.default_rng(0).permutation(len(z))
    waits = free[vertex] & free[following] & (turn[following] < turn[vertex])
    waiting, awaited, pending = vertex[waits], following[waits], free.copy()
    while pending.any():
        ready = pending.copy()
        ready[waiting] = False
        moving = np.flatnonzero(ready)
        owner, rank = ranks(valences[moving])
        corners = starts[moving][owner] + rank
        z[moving] = _moved(z[moving], valences[moving], z[following[corners]], z[preceding[corners]])
        pending[moving] = False
        waiting, awaited = waiting[pending[awaited]], awaited[pending[awaited]]
    return np.column_stack([z.real, z.imag])


def _moved(places: Complexes, valences: Integers, first: Complexes, second: Complexes) -> Complexes:
    """New places for vertices whose triangles have the other corners `first` and `second`."""
    shifts = np.add.reduceat(first, np.cumsum(valences) - valences) / valences - places
    quality = _smallest_sines(places, valences, first, second)
    moved, rows = places.copy(), np.arange(len(places))
    for reach in _REACHES:
        trial = places[rows] + reach * shifts[rows]
        worse = _smallest_sines(trial, valences, first, second) < quality[rows] - 1e-12
        moved[rows[~worse]] = trial[~worse]
        if not worse.any():
            break
        kept = worse.repeat(valences)
        rows, valences, first, second = rows[worse], valences[worse], first[kept], second[kept]
    return moved


def _smallest_sines(places: Complexes, valences: Integers, first: Complexes, second: Complexes) -> Floats:
    """The sine of the smallest angle around each vertex; negative if a triangle is inverted."""
    apex = places.repeat(valences)
    u, v = first - apex, second - apex
    a, b, c = np.abs(u), np.abs(v), np.abs(u - v)
    sines = (u.conj() * v).imag / np.maximum(a * b, c * np.maximum(a, b))
    return np.minimum.reduceat(sines, np.cumsum(valences) - valences)
