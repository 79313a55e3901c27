"""GeoTIFF files, read a strip at a time and only where they are needed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import rasterio
import shapely
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, finite
from fem_epi.geo import limits
from fem_epi.geo.data_file import DataFile
from fem_epi.geo.frame import Frame, checked_crs, parse_crs
from fem_epi.geo.land import Land
from fem_epi.geo.pixels import coverage
from fem_epi.geo.sources import existing_path, label

_STRIP = 1_000_000  # cells
_COUNTED = 200_000_000  # cells of a raster whose total is worth reading for a report


class Raster:
    """One band of an open file. A *pixel position* is a column and a row, from the raster's corner."""

    def __init__(self, dataset: Any, source: DataFile, frame: Frame | None, key: str) -> None:
        self._dataset, self._frame, self._name = dataset, frame, label(source.file, key)
        self._band = _chosen_band(dataset, source.band, self._name)
        self._nodata = None if source.nodata is None else finite(f"{key}.nodata", source.nodata)
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(f"{self._name} is a picture with no place on a map. Export it as GeoTIFF.")
        self._steps, self._corner = np.split(np.reshape(dataset.transform[:6], (2, 3)).T, [2])
        self._size = np.array([dataset.width, dataset.height])
        self._crs, self._turns = "", np.zeros((1, 2))
        if frame is not None:
            given = source.crs or (dataset.crs and dataset.crs.to_wkt())
            self._crs = checked_crs(given, self._corner + self._size / 2 @ self._steps, self._name)
            if parse_crs(self._crs, key).is_geographic:
                self._turns = np.array([[0, 0], [-360, 0], [360, 0]]) @ np.linalg.inv(self._steps)

    def to_pixels(self, xy: Floats) -> Floats:
        """The pixel positions of points of the plane, with no jump at the antimeridian."""
        points = xy.reshape(-1, 2)
        if self._frame is not None:
            points = self._frame.from_plane(points, self._crs)
            if not np.isfinite(points).all():
                raise InputError(f"{self._name} is in a crs that cannot show the domain. Check its crs.")
            if len(self._turns) > 1:
                middle = self._frame.from_plane(np.zeros((1, 2)), self._crs)[0, 0]
                points[:, 0] -= 360 * np.round((points[:, 0] - middle) / 360)
        return ((points - self._corner) @ np.linalg.inv(self._steps)).reshape(xy.shape)

    def to_plane(self, pixels: Floats) -> Floats:
        """The points of the plane at these pixel positions."""
        points = self._corner + pixels @ self._steps
        return points if self._frame is None else self._frame.to_plane(points, self._crs)

    def strips(self, low: Floats, high: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The values between two pixel positions, NaN where there are none, and each strip's corner."""
        for turn in self._turns:
            start = np.clip(np.floor(low + turn), 0, self._size).astype(int)
            width, height = (np.clip(np.ceil(high + turn), 0, self._size).astype(int) - start).tolist()
            cure = "Resample it to larger cells."
            limits.enforce(width * height, limits.RASTER_CELLS, "cells over the domain", self._name, cure)
            for window in _windows(int(start[0]), int(start[1]), width, height):
                yield np.array([window.col_off, window.row_off]) - turn, self._read(window)

    def off_land(self, land: Land) -> tuple[Floats, Floats, float]:
        """The people around the land but not on it: their places, their numbers, and a cell's diagonal."""
        rings = shapely.get_rings(shapely.orient_polygons(land.pieces))
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        pixels = self.to_pixels(xy)
        coast = np.stack([pixels[:-1], pixels[1:]], axis=1)[np.diff(ring) == 0]
        sides = np.linalg.norm(self.to_plane(pixels[0] + np.eye(2)) - xy[0], axis=1)
        margin, block = 6 * land.reach / sides + 3, max(1, int(land.grain / 2 / sides.max()))
        sums = [np.empty((3, 0))]
        for corner, values in self.strips(pixels.min(axis=0) - margin, pixels.max(axis=0) + margin):
            people = np.nan_to_num(values) * (1 - coverage(coast - corner, *values.shape))
            rows, columns = np.nonzero(people)
            _, blocks = np.unique(rows // block * values.shape[1] + columns // block, return_inverse=True)
            moments = (1, columns + corner[0] + 0.5, rows + corner[1] + 0.5)
            sums.append(np.array([np.bincount(blocks, people[rows, columns] * each) for each in moments]))
        counts, *positions = np.hstack(sums)
        return self.to_plane((np.array(positions) / counts).T), counts, float(np.hypot(*sides))

    def total(self) -> float | None:
        """The sum of all cells, unless the raster is huge."""
        if self._size.prod() > _COUNTED:
            return None
        return sum(float(np.nansum(self._read(window))) for window in _windows(0, 0, *self._size.tolist()))

    def _read(self, window: Any) -> Floats:
        raw = self._dataset.read(self._band, window=window, masked=True)
        with np.errstate(invalid="ignore", over="ignore"):
            values = raw.astype(float).filled(np.nan)
            if self._nodata is not None:
                values[np.isclose(values, self._nodata, rtol=1e-7, atol=0)] = np.nan
        scaled = values * self._dataset.scales[self._band - 1] + self._dataset.offsets[self._band - 1]
        if (wrong := (scaled < 0) | (scaled > 1e30)).any():
            value = values[wrong][0]
            raise InputError(
                f"{self._name} holds the value {value:.9g}, which is no head count or rate. "
                f"If it marks missing cells, set nodata = {value:.9g}."
            )
        return scaled


@contextmanager
def open_raster(source: DataFile, frame: Frame | None, key: str) -> Iterator[Raster]:
    """The source's raster. GDAL may take it for nothing but a TIFF: other formats can name any address."""
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset = rasterio.open(existing_path(source.file, key), driver="GTiff")
        with dataset:
            yield Raster(dataset, source, frame, key)
    except rasterio.errors.RasterioError as error:
        cause = str(error.__cause__ or error)[:200]
        raise InputError(f"{label(source.file, key)} is damaged ({cause}). Download it again.") from None


def _windows(column: int, row: int, width: int, height: int) -> Iterator[Any]:
    step = max(1, _STRIP // max(width, 1))
    for start in range(0, height if width else 0, step):
        yield Window(column, row + start, width, min(step, height - start))


def _chosen_band(dataset: Any, band: int | None, name: str) -> int:
    bands = [n for n, kind in enumerate(dataset.colorinterp, 1) if kind != ColorInterp.alpha]
    if band is None and len(bands) == 1:
        return bands[0]
    if type(band) is not int or band not in bands:
        raise InputError(f"{name} has {len(bands)} band(s). Set band to a number from 1 to {len(bands)}.")
    return band
