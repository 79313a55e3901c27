"""Roads as a graph of straight edges."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.geo import segments


@dataclass(frozen=True)
class Network:
    """Numbered points, and edges between them. Where two edges become one, the lower grade survives."""

    points: Floats
    edges: Integers
    grades: Integers  # each edge's class of road, with 0 for the most important

    @classmethod
    def of(cls, ends: Floats, grades: Integers) -> Network:
        """From segments. The numbering does not depend on their order or direction."""
        places, numbers = np.unique(ends[..., 0] + 1j * ends[..., 1], return_inverse=True)
        return cls(np.column_stack([places.real, places.imag]), numbers.reshape(-1, 2), grades).tidy()

    @cached_property
    def ends(self) -> Floats:
        return self.points[self.edges]

    @cached_property
    def lengths(self) -> Floats:
        return segments.lengths(self.ends)

    @cached_property
    def degrees(self) -> Integers:
        return np.bincount(self.edges.ravel(), minlength=len(self.points))

    @property
    def length(self) -> float:
        return float(self.lengths.sum())

    def tidy(self) -> Network:
        """Without loops, repeated edges and unused points."""
        keys = segments.edge_keys(self.edges)
        order = np.lexsort((self.grades, keys))
        order = order[(np.diff(keys[order], prepend=-1) != 0) & (np.diff(self.edges[order])[:, 0] != 0)]
        edges = np.sort(self.edges[order], axis=1)
        used = np.bincount(edges.ravel(), minlength=len(self.points)) > 0
        return Network(self.points[used], (np.cumsum(used) - 1)[edges], self.grades[order])

    def only(self, edges: Mask) -> Network:
        """These edges, and all the points."""
        return replace(self, edges=self.edges[edges], grades=self.grades[edges])

    def through(self, edge: Integers, share: Floats, vertex: Integers, added: Floats) -> Network:
        """With the `added` points numbered last, and each `edge` led through its `vertex`."""
        edges, parents = segments.split(self.edges, edge, share, vertex)
        return Network(np.concatenate([self.points, added]), edges, self.grades[parents])

    def cut(self, edge: Integers, share: Floats) -> Network:
        """With a new point at each `share` of the way along its `edge`."""
        added = segments.at_share(self.ends[edge], share)
        return self.through(edge, share, len(self.points) + np.arange(len(edge)), added)

    def subdivided(self, longest: Floats | float) -> Network:
        """With each edge cut into equal parts no longer than `longest`."""
        parts = np.maximum(np.ceil(self.lengths / longest), 1).astype(np.int64)
        edge, rank = segments.ranks(parts - 1)
        return self.cut(edge, (rank + 1) / parts[edge])

    def joined_at(self, pairs: Integers, places: Floats) -> Network:
        """With a junction at each of the `places` where a pair of edges cross."""
        share, _ = segments.foot(places.repeat(2, axis=0), self.ends[pairs.ravel()])
        return self.through(pairs.ravel(), share, len(self.points) + np.arange(len(pairs)).repeat(2), places)

    def pieces(self) -> Integers:
        """For each point, the number of its connected piece."""
        return components(self.edges, len(self.points))

    def chains(self) -> tuple[Integers, Integers, Integers]:
        """The paths between junctions, dead ends and changes of grade, laid end to end.

        Gives their points in order, the path of each of those, and each path's grade.
        """
        count = len(self.points)
        some_grade = np.zeros(count, self.grades.dtype)
        some_grade[self.edges] = self.grades[:, None]
        stops = self.degrees != 2
        stops[self.edges[some_grade[self.edges] != self.grades[:, None]]] = True
        pieces = self.pieces()
        stops[np.unique(pieces, return_index=True)[1][np.bincount(pieces, stops) == 0]] = True
        # With its own copy of each stop, every path is a connected piece, which a search walks in order.
        at_stop, apart = stops[self.edges], self.edges.copy()
        originals = np.concatenate([np.arange(count), self.edges[at_stop]])
        apart[at_stop] = np.arange(count, root := len(originals))
        paths = components(apart, root)
        starts = count + np.unique(paths[count:], return_index=True)[1]
        tree = np.concatenate([apart, np.column_stack([starts, np.full(len(starts), root)])])
        order = csgraph.breadth_first_order(graph(tree, root + 1), root, False, False)[1:]
        order = order[np.argsort(paths[order], kind="stable")]
        grades = np.zeros(root, self.grades.dtype)
        grades[paths[apart[:, 0]]] = self.grades
        return originals[order], paths[order], grades


def graph(edges: Integers, count: int, weights: Floats | None = None) -> Any:
    """The sparse matrix that SciPy's graph routines take."""
    values = np.ones(len(edges)) if weights is None else weights
    return sparse.csr_array((values, tuple(edges.T.astype(np.int32))), shape=(count, count))


def components(edges: Integers, count: int) -> Integers:
    """For each of `count` points, the number of its connected piece."""
    return np.asarray(csgraph.connected_components(graph(edges, count), directed=False)[1], np.int64)


def least_of_each(groups: Integers, values: Floats) -> Integers:
    """The row of the least value in each group."""
    order = np.lexsort((values, groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def disjoint(pairs: Integers, priority: Floats) -> Mask:
    """Pairs that share no member: those whose priority is the least at both of theirs."""
    turn = np.argsort(np.argsort(priority, kind="stable"))
    first = np.full(pairs.max(initial=0) + 1, len(pairs))
    np.minimum.at(first, pairs.ravel(), turn.repeat(2))
    return (first[pairs] == turn[:, None]).all(axis=1)
