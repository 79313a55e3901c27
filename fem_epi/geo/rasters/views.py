"""Where a domain lies on a raster.

A map of the world is cut along one meridian, usually the 180th. A domain across the cut is seen twice, once
at each edge of the map, with the projection continued beyond the edge so that no mesh cell is torn.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pyproj

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError
from fem_epi.geo.frame import LONLAT, Frame, parse_crs
from fem_epi.geo.rasters.mosaics import Mosaic

_BEYOND = 10.0  # degrees by which a projected raster may run on past the cut


class View:
    """The domain on a mosaic. With a `meridian`, longitudes are taken within 180 degrees of it."""

    def __init__(self, mosaic: Mosaic, frame: Frame | None, meridian: float | None, name: str) -> None:
        self.mosaic, self._frame, self._meridian, self._name = mosaic, frame, meridian, name
        self._projected = meridian is not None and parse_crs(mosaic.crs, name).is_projected
        self.ends_at_cut = False  # whether the cells beyond the cut are left to another view

    def to_pixels(self, xy: Floats) -> Floats:
        """The pixel positions of points of the plane."""
        points, crs = xy.reshape(-1, 2), self.mosaic.crs
        if self._frame is not None:
            points = self._frame.from_plane(points, LONLAT if self._projected else crs)
            if self._meridian is not None and np.isfinite(points).all():
                points[:, 0] -= 360 * np.round((points[:, 0] - self._meridian) / 360)
                points = _continued(points, crs) if self._projected else points
            if not np.isfinite(points).all():
                raise InputError(f"{self._name} is in a crs that cannot show the domain. Check its crs.")
        return ((points - self.mosaic.corner) @ np.linalg.inv(self.mosaic.steps)).reshape(xy.shape)

    def to_plane(self, pixels: Floats) -> Floats:
        """The points of the plane at these pixel positions; inf where there is none."""
        points = self.mosaic.corner + pixels @ self.mosaic.steps
        if self._frame is None:
            return points
        if self._projected:
            return self._frame.to_plane(_continued(points, self.mosaic.crs, "INVERSE"))
        return self._frame.to_plane(points, self.mosaic.crs)

    def strips(self, low: Floats, high: Floats) -> Iterator[tuple[Integers, Floats]]:
        """The values between two pixel positions, NaN where there are none, and each strip's corner."""
        for corner, values in self.mosaic.strips(low, high):
            if self.ends_at_cut:
                # Warping often fills the cells beyond the edge of the world with a copy of its other side.
                rows, columns = np.nonzero(np.isfinite(values))
                beyond = np.ones(len(rows), bool)
                for offset in ((0.01, 0.01), (0.01, 0.99), (0.99, 0.01), (0.99, 0.99)):
                    pixels = np.column_stack([columns[beyond], rows[beyond]]) + corner + offset
                    points = self.mosaic.corner + pixels @ self.mosaic.steps
                    lon = _continued(points, self.mosaic.crs, "INVERSE")[:, 0]
                    beyond[beyond] = ~(np.abs(lon - _central_meridian(self.mosaic.crs)) < 180)
                values[rows[beyond], columns[beyond]] = np.nan
            yield corner, values


def views_of(mosaic: Mosaic, frame: Frame | None, bounds: Floats, name: str) -> list[View]:
    """The views of a domain with these bounds that meet the mosaic; one even if none does."""
    plain = View(mosaic, frame, None, name)
    if frame is None:
        return [plain]
    x, y = np.meshgrid(*np.linspace(bounds[0], bounds[1], 9).T)
    samples = np.column_stack([x.ravel(), y.ravel()])
    lonlat = frame.to_lonlat(samples)
    middle = frame.to_lonlat(bounds.mean(axis=0)[None])[0]
    samples, lonlat = (points[np.isfinite(lonlat).all(axis=1)] for points in (samples, lonlat))
    meridians = middle[0] + np.array([0, -360, 360])
    if projected := parse_crs(mosaic.crs, name).is_projected:
        half_width = np.abs((lonlat[:, 0] - middle[0] + 180) % 360 - 180).max()
        meridians = meridians[np.abs(meridians - _central_meridian(mosaic.crs)) < 180 + half_width + _BEYOND]
        places = _continued(np.column_stack([meridians, np.full(len(meridians), middle[1])]), mosaic.crs)
        # An azimuthal or transverse projection has no cut: a full turn leads to the same place.
        if len(places) < 2 or not np.isfinite(places).all() or np.allclose(places[0], places[1], atol=1):
            return [plain]
    views = [View(mosaic, frame, meridian, name) for meridian in meridians]
    first, last = np.reshape(mosaic.outline().bounds, (2, 2))

    def meets(view: View) -> bool:
        pixels = view.to_pixels(samples)
        margin = 0.2 * np.ptp(pixels, axis=0) + 3  # for the people just off the coast
        return bool(((pixels.max(axis=0) + margin > first) & (pixels.min(axis=0) - margin < last)).all())

    meeting = list(filter(meets, views))
    for view in meeting:
        view.ends_at_cut = projected and len(meeting) > 1
    return meeting or views[:1]


def _continued(points: Floats, crs: str, direction: str = "FORWARD") -> Floats:
    """Longitudes and latitudes projected, or the inverse, with no jump at the cut."""
    x, y = (axis.tolist() if len(points) == 1 else axis.copy() for axis in points.T)
    return np.column_stack(_transformer(crs).transform(x, y, direction=direction))


@lru_cache(maxsize=16)
def _transformer(crs: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(LONLAT, parse_crs(crs, "crs"), always_xy=True, force_over=True)


def _central_meridian(crs: str) -> float:
    parsed = parse_crs(crs, "crs")
    operation = (parsed.source_crs if parsed.is_bound and parsed.source_crs else parsed).coordinate_operation
    angles = [
        np.degrees(float(parameter.value) * parameter.unit_conversion_factor)
        for parameter in (operation.params if operation else ())
        if parameter.name.lower().startswith("longitude") or parameter.name == "lon_0"
    ]
    return float(angles[0]) if angles else 0.0
