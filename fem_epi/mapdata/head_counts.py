"""A file of head counts as a density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, non_negative, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import ROADS
from fem_epi.geo.data_file import DataFile
from fem_epi.geo.sources import label
from fem_epi.mapdata.patches import land_under
from fem_epi.parallel import on_root, total

_NOTABLE = 0.01  # the share of people moved ashore that is worth a warning


@dataclass(frozen=True, kw_only=True)
class HeadCounts(DataFile):
    """People at points, in polygons or in a raster's cells, as a non-negative density with their total.

    `smoothing` is a Gaussian's standard deviation. It defaults to the median distance between
    neighbouring points, and to 0 for polygons and rasters.
    """

    smoothing: float | None = None

    head_counts: ClassVar[bool] = True

    def at_nodes(self, nodes: Nodes, key: str) -> Floats:
        """Collective. The density at each owned node."""
        version = on_root(nodes.comm, lambda: self.stamp(key))
        return nodes.remembered(version, lambda: self._density(nodes, key)).copy()

    def _density(self, nodes: Nodes, key: str) -> Floats:
        from fem_epi.mapdata.census import census

        if nodes.place is ROADS:
            raise InputError(f"{key} is on the roads, and head counts are spread over land. Give a density.")
        land = land_under(nodes, key)
        if self.smoothing is not None and non_negative(f"{key}.smoothing", self.smoothing) > land.diagonal:
            raise InputError(
                f"{key}.smoothing is {self.smoothing:g}, and the whole domain is {land.diagonal:.3g} across. "
                "Check its unit, which is the kilometre on a map."
            )
        found = census(self, self.smoothing, nodes, land, key)
        name, kept = label(self.file, key), total(nodes.comm, found.people)
        if not kept:
            raise InputError(
                f"{name} puts nobody in the domain. Check its crs, and that longitude and latitude are not "
                "swapped."
            )
        if found.left_out > 1e-6 * kept:
            warn(
                f"{name}: {'' if found.complete else 'at least '}{_people(found.left_out)} "
                f"({100 * found.left_out / (kept + found.left_out):.3g}%) are outside the domain and are "
                f"left out; {_people(kept)} remain. If they belong to it, widen the region."
            )
        if found.moved > _NOTABLE * kept:
            warn(
                f"{name}: {_people(found.moved)} ({100 * found.moved / kept:.3g}%) are just outside the "
                "domain and were moved into it. If they do not belong to it, remove them from the file."
            )
        return found.people / nodes.weights


def _people(count: float | np.floating) -> str:
    return f"{count:,.0f} people" if count >= 10 else f"{count:.2g} people"
