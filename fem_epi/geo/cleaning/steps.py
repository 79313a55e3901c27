"""The steps of cleaning, in order, and the record of what they changed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError, warn
from fem_epi.geo.cleaning import land as lands
from fem_epi.geo.cleaning.clipping import clipped
from fem_epi.geo.cleaning.forks import forks_opened, sharp_corners
from fem_epi.geo.cleaning.islands import mind_passed_islands, wrongly_joined
from fem_epi.geo.cleaning.network import Network
from fem_epi.geo.cleaning.shore import laid_out
from fem_epi.geo.cleaning.simplify import simplified
from fem_epi.geo.cleaning.snapping import gaps_closed, snapped
from fem_epi.geo.cleaning.tolerance import Tolerance
from fem_epi.geo.layout import Layout
from fem_epi.geo.segments import crossings, lengths, samples

MAX_MARKS = 2000  # of each sort, for the picture
_FORK_ROUNDS = 6
_LONG_DETOURS = 0.05  # of the roads' length
_MUCH_LAND = 0.01


@dataclass
class Cleaning:
    """One map on its way to a layout. Lengths are in kilometres."""

    detail: float
    place: Callable[[Floats], str]  # a point in words
    counts: dict[str, Any] = field(default_factory=dict)
    marks: dict[str, list[list[float]]] = field(default_factory=dict)  # where things were changed

    def network(self, ends: Floats, grades: Integers, off_ground: Mask) -> Network:
        """The segments as a graph, each once, with a junction wherever two cross."""
        network = Network.of(ends, grades)
        self.counts |= {
            "length_read": float(lengths(ends).sum()),
            "zero_length_segments": (empty := int((lengths(ends) == 0).sum())),
            "duplicate_segments": len(ends) - empty - len(network.edges),
        }
        pairs, places = crossings(network.ends)
        raised = np.isin(network.ends.sum(axis=1) @ [1, 1j], ends[off_ground].sum(axis=1) @ [1, 1j])
        self.counts["crossings_joined"] = len(pairs)
        self.counts["bridges_and_tunnels_joined"] = int(raised[pairs].any(axis=1).sum())
        self._mark("crossing", places)
        network = network.joined_at(pairs, places)
        self.counts["pieces_read"] = len(np.unique(network.pieces()))
        return network

    def within_region(self, roads: Network, region: shapely.Geometry) -> Layout:
        """The layout of a region and the roads that belong to it."""
        land, islands = lands.without_specks(region, roads, self.detail)
        self.counts |= {"area_read": region.area, "small_islands_dropped": islands}
        if (lost := 1 - shapely.area(land) / shapely.area(region)) > _MUCH_LAND:
            warn(f"domain.region loses {lost:.0%} of its area in islets. Lower domain.detail to keep them.")
        tolerance = Tolerance(self.detail, land)
        if len(roads.edges):
            roads = self._clipped(self._without_gaps(roads, tolerance), land)
            mind_passed_islands(tolerance, land, roads)
        layout = laid_out(land, self._merged(roads, tolerance), tolerance)
        for point in wrongly_joined(land, roads, layout)[:1]:
            warn(
                f"domain.region: the land at {self.place(point)} is joined to another shore, which it or "
                "a road nearly touches. If it is an island, lower domain.detail."
            )
        return layout

    def near_roads(self, roads: Network, land: shapely.Geometry, margin: float) -> Layout:
        """The layout of roads and the land within `margin` of them, which has no true shores to respect."""
        tolerance = Tolerance(self.detail)
        roads = self._merged(self._without_gaps(roads, tolerance), tolerance)
        return laid_out(land, roads, Tolerance(min(self.detail, max(margin / 10, self.detail / 4))))

    def _without_gaps(self, roads: Network, tolerance: Tolerance) -> Network:
        roads, places = gaps_closed(roads, tolerance)
        self.counts["gaps_closed"] = len(places)
        self._mark("gap", places)
        return roads

    def _clipped(self, roads: Network, land: shapely.Geometry) -> Network:
        parts = clipped(roads, land, self.detail)
        if not len(parts.kept.edges):
            raise InputError(
                f"domain.roads lie outside domain.region, near {self.place(roads.points.mean(axis=0))}. "
                f"The region is near {self.place(shapely.get_coordinates(land.centroid)[0])}. "
                "Check each file's crs, and that longitude comes before latitude."
            )
        self.counts |= {"length_clipped": parts.dropped.length, "length_kept_outside": parts.outside}
        low, high = np.reshape(land.bounds, (2, 2)) + np.ptp(np.reshape(land.bounds, (2, 2)), axis=0) * [
            [-0.1],
            [0.1],
        ]
        middles = parts.dropped.ends.mean(axis=1)
        self._mark("dropped", middles[((middles > low) & (middles < high)).all(axis=1)])
        if parts.detours.length > _LONG_DETOURS * parts.kept.length:
            warn(
                f"domain.roads: {parts.detours.length:.3g} km outside the region are kept, as near "
                f"{self.place(parts.detours.ends[parts.detours.lengths.argmax(), 0])}, because they are "
                "the only link between roads inside it. To cut those links, clip the file first."
            )
        return parts.kept

    def _merged(self, given: Network, tolerance: Tolerance) -> Network:
        """Centre lines, with nothing finer than the tolerance."""
        if not len(given.edges):
            return given
        roads = given
        # Lines are merged while they are still true to the data, and only then made coarse.
        for roughness, clearance in ((1 / 8, 1.0), (0.4, 0.5)):
            roads = tolerance.resolved(roads)
            roads = tolerance.resolved(simplified(roads, roughness * tolerance(roads.points)))
            roads = snapped(roads, tolerance, clearance)
        for _ in range(_FORK_ROUNDS):
            roads = simplified(roads, tolerance(roads.points) / 20)
            if not len(sharp_corners(roads)[0]):
                break
            roads = snapped(forks_opened(roads, tolerance), tolerance, 0.4)
        if not len(roads.edges):
            raise InputError(
                f"domain.roads are all shorter than the detail, {self.detail:g} km. "
                "Lower domain.size, which is in kilometres, or domain.detail."
            )
        self._compare(given, roads)
        return roads

    def _compare(self, given: Network, roads: Network) -> None:
        """Record where several lines became one, and which pieces were too small to keep."""
        dots, edge = samples(roads.ends, 2 * self.detail)
        given_dots, given_edge = samples(given.ends, self.detail / 2)
        distance, dot = KDTree(dots).query(given_dots)
        lost = distance > 2 * self.detail
        carried = np.bincount(
            dot[~lost], (given.lengths / np.bincount(given_edge))[given_edge[~lost]], len(dots)
        )
        self._mark("merged", dots[carried > 1.7 * (roads.lengths / np.bincount(edge))[edge]])
        pieces = given.pieces()
        gone = np.setdiff1d(pieces, pieces[given.edges[given_edge[~lost], 0]])
        self._mark("dropped", given.points[np.unique(pieces, return_index=True)[1][gone]])
        self.counts["small_pieces_dropped"] = len(gone)
        self.counts["length_merged_or_simplified"] = max(given.length - roads.length, 0.0)

    def _mark(self, sort: str, places: Floats) -> None:
        spread = places[:: len(places) // MAX_MARKS + 1]
        self.marks[sort] = self.marks.get(sort, []) + np.round(spread, 4).tolist()
