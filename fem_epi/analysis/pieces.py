"""The islands of a mesh."""

from collections.abc import Sequence

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.nodes import Nodes, traced
from fem_epi.fem.places import ROADS
from fem_epi.system.system import System

MOST_PIECES = 12


def ranked_pieces(nodes: Nodes, people: Floats) -> tuple[Integers, int]:
    """Collective. Each node's piece, numbered by falling population, and how many pieces there are.

    The smallest share the last number, MOST_PIECES - 1.
    """
    labels, count = nodes.remembered("pieces", lambda: _labels(nodes))
    heads = nodes.comm.allreduce(np.bincount(labels, nodes.weights * people, count))
    ranks = np.argsort(np.argsort(-heads, kind="stable"))
    return np.minimum(ranks[labels], MOST_PIECES - 1), count


def pieces_of_rows(system: System, names: Sequence[str]) -> Integers:
    """Collective. The number of the piece at each node of these compartments in turn."""
    field, road = system.field, system.road
    labels, _ = ranked_pieces(field, system.population.density)
    on_road = traced(field, road, labels.astype(float))[road.dofs].astype(int) if road else labels
    return np.concatenate([on_road if system.unknowns[name].place is ROADS else labels for name in names])


def _labels(nodes: Nodes) -> tuple[Integers, int]:
    """Each rank joins up its own cells; then all ranks join the parts that share a node."""
    comm = nodes.comm
    numbers, local = np.unique(nodes.numbers, return_inverse=True)
    cells = local[nodes.cells]
    _, parts = _components(np.repeat(cells[:, 0], cells.shape[1]), cells.ravel(), len(numbers))
    owned = local[nodes.dofs]
    meets = np.ones(len(numbers), bool)
    meets[owned] = nodes.shared
    touched = np.zeros(len(numbers), bool)
    touched[cells] = touched[owned] = True
    kept, parts[touched] = np.unique(parts[touched], return_inverse=True)
    parts += comm.exscan(len(kept)) or 0
    meetings = np.hstack(comm.allgather(np.array([numbers, parts])[:, meets & touched]))
    meetings = meetings[:, np.argsort(meetings[0])]
    same = np.diff(meetings[0]) == 0
    count, whole = _components(meetings[1, :-1][same], meetings[1, 1:][same], comm.allreduce(len(kept)))
    return whole[parts[owned]], count


def _components(first: Integers, second: Integers, size: int) -> tuple[int, Integers]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(
        coo_array((np.ones(len(first)), (first, second)), (size, size)), False
    )
    return int(count), labels
