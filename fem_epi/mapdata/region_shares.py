"""How much of each node lies in each region."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fem_epi.mapdata.regions import RegionWeights

if TYPE_CHECKING:
    from scipy import sparse

_TRACE = 1e-9  # of a node's weight: less is rounding


def region_shares(weights: RegionWeights) -> sparse.csr_array:
    """Collective. The share of each owned node's weight in each region, as a matrix (nodes, regions)."""
    from scipy import sparse

    nodes, parts = weights.nodes, weights.matrix.tocoo()
    numbers = nodes.numbers[parts.col]
    owners = np.searchsorted(nodes.ranges, numbers, "right") - 1
    sent = [
        (numbers[owners == rank], parts.row[owners == rank], parts.data[owners == rank])
        for rank in range(nodes.comm.size)
    ]
    numbers, regions, areas = map(np.concatenate, zip(*nodes.comm.alltoall(sent), strict=True))
    rows = numbers - nodes.first
    shares = sparse.csr_array((areas / nodes.weights[rows], (rows, regions)), (nodes.size, len(weights.ids)))
    shares.data[shares.data < _TRACE] = 0.0
    shares.eliminate_zeros()
    return shares
