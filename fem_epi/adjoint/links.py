"""The stretches of road between junctions or ends."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.layer import as_text, matching_name
from fem_epi.mapdata.regions import RegionWeights
from fem_epi.parallel import on_root

# The attributes that name a road, in order of preference.
NAME_COLUMNS = ("ref", "number", "route", "int_ref", "name", "label", "road_name", "roadname", "fullname")
_MOST_NAMES = 3  # of those along one link


@dataclass(frozen=True)
class Links:
    """The links, numbered from 0 by their midpoints, so alike on any number of ranks.

    Attributes:
        road: The roads' nodes.
        of_cell: The link of each road cell that this rank owns.
        lengths: Of each link.
        midpoints: Halfway along each, in the mesh's plane.
        names: The road's number or name; "" if the file has none.
    """

    road: Nodes
    of_cell: Integers
    lengths: Floats
    midpoints: Floats
    names: list[str]

    @classmethod
    def of(cls, road: Nodes) -> Links:
        """Collective. The links of these roads."""
        roads, ends = road.domain.roads, road.cells[:, :2]
        assert roads is not None
        parts = road.comm.gather((road.numbers[ends], road.dof_x[ends], roads.kinds[: len(ends)]))

        def find() -> tuple[list[Integers], Floats, Floats, list[str]]:
            assert parts is not None
            vertices, segments, kinds = map(np.concatenate, zip(*parts, strict=True))
            names = {kind: _name(roads.attributes[kind]) for kind in np.unique(kinds)}
            of_cell, lengths, midpoints, titles = _described(vertices, segments, [names[k] for k in kinds])
            by_rank = np.split(of_cell, np.cumsum([len(part[0]) for part in parts])[:-1])
            return by_rank, lengths, midpoints, titles

        by_rank, lengths, midpoints, names = on_root(road.comm, find)
        return cls(road, by_rank[road.comm.rank], lengths, midpoints, names)

    def sums(self, by_cell: Floats) -> Floats:
        """Collective. Each link's sum of values at the dofs of its cells."""
        own = np.bincount(self.of_cell, by_cell.sum(axis=1), len(self.lengths)).astype(float)
        return np.asarray(self.road.comm.allreduce(own))

    def regions_crossed(self, regions: RegionWeights) -> list[str]:
        """Collective. The names of the regions in which most of each link lies, from weights on the roads."""
        from scipy import sparse

        road = self.road
        shares = road.cell_weights / np.bincount(road.cells.ravel(), road.cell_weights.ravel())[road.cells]
        places = (np.repeat(self.of_cell, road.cells.shape[1]), road.cells.ravel())
        by_dof = sparse.csr_array((shares.ravel(), places), (len(self.lengths), len(road.numbers)))
        lengths = road.comm.allreduce(by_dof @ regions.matrix.T).tolil()
        return [
            _longest(
                {regions.names[column]: part for column, part in zip(*row, strict=True) if part > 0.1 * whole}
            )
            for *row, whole in zip(lengths.rows, lengths.data, self.lengths, strict=True)
        ]

    def segments(self) -> tuple[Floats, Integers]:
        """Collective. The two ends of every road cell, and its link."""
        own = self.road.cell_corners, self.of_cell
        parts = self.road.comm.allgather(own)
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _described(
    vertices: Integers, segments: Floats, names: Sequence[str]
) -> tuple[Integers, Floats, Floats, list[str]]:
    sizes = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    links = list(chains(vertices, segments))
    lengths, midpoints, titles = np.empty(len(links)), np.empty((len(links), 2)), []
    for row, (cells, entries) in enumerate(links):
        reached = np.cumsum(sizes[cells])
        middle = int(np.searchsorted(reached, reached[-1] / 2))
        entry, leaving = segments[cells[middle], [entries[middle], 1 - entries[middle]]]
        beyond = (reached[middle] - reached[-1] / 2) / sizes[cells[middle]]
        lengths[row], midpoints[row] = reached[-1], leaving + beyond * (entry - leaving)
        along: Counter[str] = Counter()
        for cell in cells:
            along[names[cell]] += sizes[cell]
        titles.append(_longest(along))
    order = np.lexsort(np.round(midpoints / (1e-9 * np.ptp(segments))).T[::-1])
    of_cell = np.empty(len(vertices), np.int64)
    for number, row in enumerate(order):
        of_cell[links[row][0]] = number
    return of_cell, lengths[order], midpoints[order], [titles[row] for row in order]


def chains(vertices: Integers, segments: Floats) -> Iterator[tuple[list[int], list[int]]]:
    """Each run of cells joined two at a vertex: the cells in order, and the end by which each is entered."""
    meeting = defaultdict(list)
    for cell, pair in enumerate(vertices.tolist()):
        for end, vertex in enumerate(pair):
            meeting[vertex].append((cell, end))
    starts = [start for cells in meeting.values() if len(cells) != 2 for start in cells]
    # What is left over are rings, and each starts at its lowest point.
    starts += [divmod(int(at), 2) for at in np.lexsort(segments.reshape(-1, 2).T[::-1])]
    used = np.zeros(len(vertices), bool)
    for cell, end in starts:
        cells, entries = [], []
        while not used[cell]:
            used[cell] = True
            cells.append(cell)
            entries.append(end)
            if len(onward := meeting[vertices[cell, 1 - end]]) != 2:
                break
            cell, end = onward[onward[0] == (cell, 1 - end)]
        if cells:
            yield cells, entries


def _longest(lengths: Mapping[str, float]) -> str:
    """The few names with the greatest lengths."""
    ranked = sorted(filter(None, lengths), key=lambda name: (-np.float32(lengths[name]), name))
    return "; ".join(ranked[:_MOST_NAMES])


def _name(attributes: Mapping[str, Any]) -> str:
    columns = (matching_name(name, list(attributes)) for name in NAME_COLUMNS)
    return next(filter(None, ((as_text(attributes[name]) or "").strip() for name in columns if name)), "")
