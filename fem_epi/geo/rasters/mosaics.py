"""Tiles on one grid, read as one raster. Where they overlap, a cell counts once."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.frame import checked_crs, parse_crs
from fem_epi.geo.rasters.tiles import Tile

_STRIP = 1_000_000  # cells
_COUNTED = 200_000_000  # cells of a raster whose total is worth reading for a report
_ALIGNED = 0.05  # of a cell


class Mosaic:
    """A *pixel position* is a column and a row, counted from the corner of the first tile."""

    def __init__(self, first: Tile, on_earth: bool, name: str) -> None:
        self.steps, self.corner, self._name, self._on_earth = first.steps, first.corner, name, on_earth
        self.crs = self._crs_of(first)
        self.tiles, self._starts = [first], [np.zeros(2, int)]

    def accepts(self, tile: Tile) -> bool:
        """Add a tile if it lies on this grid."""
        inverse = np.linalg.inv(self.steps)
        start = (tile.corner - self.corner) @ inverse
        drift = np.abs(tile.steps @ inverse - np.eye(2)).max() * tile.size.max()
        if max(drift, np.abs(start - np.rint(start)).max()) > _ALIGNED:
            return False
        if self.crs and not parse_crs(self.crs, "crs").equals(self._crs_of(tile), ignore_axis_order=True):
            return False
        self.tiles.append(tile)
        self._starts.append(np.rint(start).astype(int))
        return True

    def outline(self) -> shapely.Geometry:
        """What the tiles cover, in pixel positions."""
        return shapely.union_all([shapely.box(*start, *end) for _, start, end in self._spans()])

    def strips(self, low: Floats, high: Floats) -> Iterator[tuple[Integers, Floats]]:
        """The values between two pixel positions, NaN where there are none, and each strip's corner."""
        first, last = np.reshape(self.outline().bounds, (2, 2))
        start, end = (np.clip(ends, first, last).astype(int) for ends in (np.floor(low), np.ceil(high)))
        cure = "Resample it to larger cells."
        limits.enforce((end - start).prod(), limits.RASTER_CELLS, "cells over the domain", self._name, cure)
        for corner, size in _windows(start, end):
            yield corner, self._read(corner, size, strict=True)

    def total(self) -> float | None:
        """The sum of all cells, unless the raster is huge."""
        low, high = np.reshape(self.outline().bounds, (2, 2)).astype(int)
        if (high - low).prod() > _COUNTED:
            return None
        return sum(float(np.nansum(self._read(*window, strict=False))) for window in _windows(low, high))

    def refuse_rivals(self) -> None:
        """Refuse tiles that give different values for the same ground, as those of two years or sexes do."""
        for (one, start, end), (other, other_start, other_end) in combinations(self._spans(), 2):
            windows = list(_windows(np.maximum(start, other_start), np.minimum(end, other_end)))
            differing = filled = 0
            for corner, size in windows[len(windows) // 8 :: len(windows) // 4 + 1]:
                a, b = (
                    one.read(corner - start, size, strict=False),
                    other.read(corner - other_start, size, strict=False),
                )
                both = (abs(a) > 0) & (abs(b) > 0)
                differing += int((both & ~np.isclose(a, b, rtol=1e-3)).sum())
                filled += int(((abs(a) > 0) | (abs(b) > 0)).sum())
            # Neighbours may disagree in the cells along their border.
            if differing > 0.25 * filled:
                raise overlap_error(one, other, self._name)

    def _crs_of(self, tile: Tile) -> str:
        middle = tile.corner + tile.size / 2 @ tile.steps
        return checked_crs(tile.crs, middle[None], self._name) if self._on_earth else ""

    def _spans(self) -> list[tuple[Tile, Integers, Integers]]:
        return [
            (tile, start, start + tile.size) for tile, start in zip(self.tiles, self._starts, strict=True)
        ]

    def _read(self, corner: Integers, size: Integers, *, strict: bool) -> Floats:
        values = np.full(size[::-1], np.nan)
        for tile, start, end in self._spans():
            low, high = np.maximum(corner, start), np.minimum(corner + size, end)
            if (high > low).all():
                (left, top), (right, bottom) = low - corner, high - corner
                # Beyond its own land a tile holds 0 as often as nothing, so the larger value is the true one.
                part, own = values[top:bottom, left:right], tile.read(low - start, high - low, strict=strict)
                np.copyto(part, own, where=np.isnan(part) | (np.abs(own) > np.abs(part)))
        return values


def overlap_error(one: Tile, other: Tile, name: str) -> InputError:
    """The refusal of two files that are no tiles of one raster."""
    return InputError(
        f"{name}: {one.title} and {other.title} cover the same ground with different values, so they are not "
        "tiles of one raster. Give one of them, which layer chooses in an archive, or add them up in a GIS."
    )


def _windows(low: Integers, high: Integers) -> Iterator[tuple[Integers, Integers]]:
    width, height = (high - low).tolist()
    step = max(1, _STRIP // max(width, 1))
    for row in range(0, height if width > 0 else 0, step):
        yield low + np.array([0, row]), np.array([width, min(step, height - row)])
