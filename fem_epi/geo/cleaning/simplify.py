"""Douglas and Peucker's simplification, with a tolerance that varies from point to point."""

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.geo.cleaning.network import Network
from fem_epi.geo.segments import foot


def needed(points: Floats, paths: Integers, allowed: Floats) -> Mask:
    """Which points of these paths to keep, so that no other is further than `allowed` from its path."""
    keep = (np.diff(paths, prepend=-1) != 0) | (np.diff(paths, append=-1) != 0)
    open_ = np.flatnonzero(~keep)
    while len(open_):
        first = np.diff(open_, prepend=-2) != 1
        starts, span = np.flatnonzero(first), np.cumsum(first) - 1
        chords = np.column_stack([open_[starts] - 1, open_[np.append(starts[1:], len(open_)) - 1] + 1])
        error = foot(points[open_], points[chords[span]])[1] / allowed[open_]
        worst = np.maximum.reduceat(error, starts)[span]
        furthest = np.flatnonzero((error == worst) & (worst > 1))
        keep[open_[furthest[np.diff(span[furthest], prepend=-1) != 0]]] = True
        open_ = open_[(worst > 1) & ~keep[open_]]
    return keep


def simplified(network: Network, allowed: Floats) -> Network:
    """With fewer points. Junctions, dead ends and changes of grade stay where they are."""
    vertices, paths, grades = network.chains()
    keep = needed(network.points[vertices], paths, allowed[vertices])
    vertices, paths = vertices[keep], paths[keep]
    inside = paths[1:] == paths[:-1]
    edges = np.column_stack([vertices[:-1], vertices[1:]])[inside]
    return Network(network.points, edges, grades[paths[1:][inside]]).tidy()
