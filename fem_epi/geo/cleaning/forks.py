"""Opening the junctions that are too sharp for any triangle to fit into."""

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.cleaning.network import Network, disjoint
from fem_epi.geo.cleaning.tolerance import Tolerance

SHARPEST = np.radians(24)
_OPENING = 0.8  # tolerances between the branches where they part


def sharp_corners(network: Network) -> tuple[Integers, Floats]:
    """Pairs of neighbouring edge ends, as places in `edges.ravel()`, that meet sharply; and their angles."""
    vertex = network.edges.ravel()
    away = (network.ends[:, ::-1] - network.ends).reshape(-1, 2)
    bearing = np.arctan2(away[:, 1], away[:, 0])
    order = np.lexsort((bearing, vertex))
    following = np.roll(order, -1)
    last = np.diff(vertex[order], append=-1) != 0
    following[last] = order[np.roll(last, 1)]
    angle = (bearing[following] - bearing[order]) % (2 * np.pi)
    sharp = (angle < SHARPEST) & (following != order)
    return np.column_stack([order, following])[sharp], angle[sharp]


def forks_opened(network: Network, tolerance: Tolerance) -> Network:
    """The branches of each sharp fork share one line until there is room, and part at about 50 degrees."""
    corners, angle = sharp_corners(network)
    chosen = disjoint(corners // 2, angle)
    (edge, end), spread = np.divmod(corners[chosen], 2), 2 * np.sin(angle[chosen] / 2)
    apex, lengths = network.ends[edge[:, 0], end[:, 0]], network.lengths[edge]
    directions = (network.ends[edge, 1 - end] - apex[:, None]) / lengths[..., None]
    knee = np.minimum(_OPENING * tolerance(apex) / np.maximum(spread, 1e-9), lengths.min(axis=1))
    parting = knee * (1 - spread)
    distances = np.column_stack([parting, knee])
    shares = distances[:, :, None] / lengths[:, None]  # by fork, then parting or knee, then branch
    added = np.concatenate(
        [
            (apex + parting[:, None] * directions.mean(axis=1))[:, None],
            apex[:, None] + knee[:, None, None] * directions,
        ],
        axis=1,
    )
    vertex = len(network.points) + 3 * np.arange(len(edge))[:, None] + np.array([0, 0, 1, 2], np.int64)
    shares = np.where(end[:, None] == 0, shares, 1 - shares)
    return network.through(
        np.tile(edge, 2).ravel(), shares.ravel(), vertex.ravel(), added.reshape(-1, 2)
    ).tidy()
