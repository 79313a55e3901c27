"""The places between which people travel, on the nodes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import shortest
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.layer import objects
from fem_epi.geo.sources import label, stamp
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.mapdata.patches import land_under
from fem_epi.mapdata.region_shares import region_shares
from fem_epi.mapdata.regions import Regions, area_within, columns_if_numbered
from fem_epi.parallel import on_root

_NOBODY = 1e-9  # of all people: fewer are rounding
_BORDER = 0.05  # of a place's people: two maps draw one border differently


class Places:
    """Regions with the people who live in them at the start. Everything here is collective.

    Attributes:
        shares: The share of each owned node in each place, as a sparse matrix (nodes, places).
        density: The initial population at the nodes.
        people: The head count of each place, on every rank; 0 for one that takes no part.
    """

    def __init__(self, regions: Regions, nodes: Nodes, density: Floats, key: str) -> None:
        self.regions, self.nodes, self.density, self.key = regions, nodes, density, key
        self._weights = regions.weights(nodes, key)
        self.ids, self.names = self._weights.ids, self._weights.names
        # Holding the weights keeps their id from being reused.
        self.shares, self._transposed, _ = nodes.remembered(("places", id(self._weights)), self._shares)
        people = self.counts(density)
        if not people.sum() > 0:
            raise InputError(f"{label(regions.file, key)}: nobody lives in any place. Check it, and initial.")
        self.people = np.where(people > _NOBODY * people.sum(), people, 0.0)
        self.per_person = np.divide(1, people, out=np.zeros_like(people), where=self.people > 0)

    def _shares(self) -> tuple[Any, Any, Any]:
        from fem_epi.mapdata.overlaps import warn_if_stacked

        warn_if_stacked(self.nodes, self._weights.matrix, self.key)
        shares = region_shares(self._weights)
        return shares, shares.T.tocsr(), self._weights

    def sums(self, values: Floats) -> Floats:
        """By place, the sum over its nodes of a field, or of each row of fields."""
        sums = np.ascontiguousarray(self._transposed @ values.T)
        self.nodes.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums.T

    def counts(self, density: Floats) -> Floats:
        """The head count in each place, for a density or for each row of densities."""
        return self.sums(self.nodes.weights * density)

    def at_nodes(self, values: Floats) -> Floats:
        """A value by place, or each row of them, as a field. It is the transpose of `sums`."""
        return np.asarray(self.shares @ values.T).T

    def index(self) -> RegionIndex:
        """For one rank alone. What finds a place by the text in a table."""
        return RegionIndex(
            self.ids, self.names, self.key, columns_if_numbered(self.regions, self.ids, self.key)
        )

    @cached_property
    def areas(self) -> Floats:
        """The land of each place."""
        return self.counts(np.ones(self.nodes.size))

    def centres(self) -> Floats:
        """Each place's centre of population."""
        nodes, domain, given = self.nodes, self.nodes.domain, self._weights.centres
        parts = self.shares.tocoo()
        offsets = shortest(nodes.x[parts.row] - given[parts.col], domain.periods)
        people = parts.data * (nodes.weights * self.density)[parts.row]
        moments = np.column_stack([np.bincount(parts.col, people * axis, len(given)) for axis in offsets.T])
        shifts = nodes.comm.allreduce(moments) * self.per_person[:, None]
        # The nodes cannot locate a place that is smaller than a cell, and would put neighbours on one spot.
        spacing = self.counts(nodes.spacing * self.density) * self.per_person
        unresolved = (self.areas < spacing**2 / 2) & (np.linalg.norm(shifts, axis=1) < spacing)
        return np.asarray(given + shifts * ~unresolved[:, None])

    def share_within(self, source: Any, key: str) -> Floats:
        """The share of each place's people who live within a source's polygons."""
        version = on_root(self.nodes.comm, lambda: stamp(source, key))
        inside, whole, _ = self.nodes.remembered(
            ("places within", id(self._weights), key, version), lambda: self._overlaps(source, key)
        )
        density = self.nodes.spread(self.density)
        part, people = self.nodes.comm.allreduce(np.array([inside @ density, whole @ density]))
        share = np.divide(part, people, out=np.zeros_like(part), where=people > 0)
        if not (share >= _BORDER).any():
            raise InputError(
                f"{key} holds none of the places in {self.key}, or under {_BORDER:.0%} of the people of one, "
                "so it takes no link. Check the file and its crs."
            )
        return np.where(share > 1 - _BORDER, 1.0, np.where(share < _BORDER, 0.0, share))

    def _overlaps(self, source: Any, key: str) -> tuple[Any, Any, Any]:
        """The polygons are cut first. Nodes lie across borders, so their shares would let a cordon leak."""
        import shapely

        from fem_epi.geo.shapes import polygons_of
        from fem_epi.mapdata.overlaps import overlaps

        nodes, land = self.nodes, land_under(self.nodes, key)
        outlines, area = objects(self.regions.polygons(nodes, self.key)), area_within(source, nodes, key)
        cuts = objects([shapely.MultiPolygon(list(polygons_of(outline & area)[0])) for outline in outlines])
        return overlaps(nodes, cuts, land), overlaps(nodes, outlines, land), self._weights
