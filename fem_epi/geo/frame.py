"""The plane, in kilometres, on which a map is meshed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj
import shapely

from fem_epi.arrays import Floats
from fem_epi.errors import InputError

if TYPE_CHECKING:
    from fem_epi.geo.layer import Layer

LONLAT = "EPSG:4326"
_LONGEST_BORDER_EDGE = 1.0  # degrees; a parallel then strays about 100 m from its chord


@dataclass(frozen=True)
class Frame:
    """A projected CRS, whatever its unit, read in kilometres."""

    crs: str

    def __post_init__(self) -> None:
        if not parse_crs(self.crs, "domain.crs").is_projected:
            raise InputError(
                f"domain.crs is {self.crs}, which is not a projection. "
                "Leave it out, or name a projected CRS such as EPSG:3035."
            )

    @cached_property
    def _kilometres_per_unit(self) -> float:
        return parse_crs(self.crs, "domain.crs").axis_info[0].unit_conversion_factor / 1000

    def to_plane(self, xy: Floats, crs: str = LONLAT) -> Floats:
        """Points of `crs`, easting or longitude first, in the plane; inf where it cannot show them."""
        return transform(xy, crs, self.crs) * self._kilometres_per_unit

    def to_lonlat(self, xy: Floats) -> Floats:
        """Points of the plane as longitude and latitude."""
        return self.from_plane(xy, LONLAT)

    def from_plane(self, xy: Floats, crs: str) -> Floats:
        """Points of the plane in `crs`."""
        return transform(np.asarray(xy, float) / self._kilometres_per_unit, self.crs, crs)

    def project(self, geometries: Any, crs: str) -> Any:
        """An array of geometries of `crs`, in the plane."""
        if parse_crs(crs, "crs").is_geographic:
            geometries = _following_parallels(np.array(geometries, object, ndmin=1)).reshape(
                np.shape(geometries)
            )[()]

        def place(xy: Floats) -> Floats:
            placed = self.to_plane(xy, crs)
            if not np.isfinite(placed).all():
                x, y = xy[~np.isfinite(placed).all(axis=1)][0]
                raise InputError(
                    f"domain.crs cannot show the point ({x:g}, {y:g}). "
                    "Check each file's crs, and cut the files down to the region."
                )
            return placed

        return shapely.transform(geometries, place)

    def distortion(self, xy: Floats) -> float:
        """The worst relative error of a short length, in any direction, at these points of the plane."""
        lon, lat = self.to_lonlat(xy).T
        step, earth = 0.1, pyproj.Geod(ellps="WGS84")

        def moved(azimuth: float) -> Floats:
            ends = earth.fwd(lon, lat, np.full(len(lon), azimuth), np.full(len(lon), 1000 * step))
            return self.to_plane(np.column_stack(ends[:2]))

        jacobians = np.stack([moved(90) - moved(270), moved(0) - moved(180)], axis=-1) / (2 * step)
        stretches = np.linalg.svd(jacobians[np.isfinite(jacobians).all(axis=(1, 2))], compute_uv=False)
        return float(np.abs(stretches - 1).max(initial=0))


def centred_frame(layers: Iterable[Layer]) -> Frame:
    """Lambert's azimuthal equal-area plane about the middle of these layers."""
    parts = [transform(shapely.get_coordinates(layer.geometries), layer.crs, LONLAT) for layer in layers]
    lon, lat = np.concatenate(parts).T
    # The data lie opposite the widest gap in longitude, wherever the antimeridian is.
    lon = np.sort(lon % 360)
    gaps = np.diff(lon, append=lon[0] + 360)
    middle = (lon[gaps.argmax()] + gaps.max() / 2) % 360 - 180
    # Rounding gives one frame to the same data in any CRS. Adding zero removes the sign of -0.0.
    lon_0, lat_0 = np.round([middle, (lat.min() + lat.max()) / 2], 2) + 0.0
    return Frame(f"+proj=laea +lat_0={lat_0:.2f} +lon_0={lon_0:.2f} +datum=WGS84 +units=m +type=crs")


@lru_cache(maxsize=64)
def parse_crs(crs: str, key: str) -> pyproj.CRS:
    """The horizontal part of a CRS given by its code, WKT or PROJ text."""
    try:
        return pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'{key}: {crs[:80]!r} is not a known CRS. Give a code such as "EPSG:32632".'
        ) from None


def crs_name(crs: str) -> str:
    """A CRS as a GIS lists it, with its unit."""
    parsed = parse_crs(crs, "crs")
    return f"{parsed.name} ({parsed.axis_info[0].unit_name})"


def checked_crs(crs: object, xy: Floats, name: str) -> str:
    """The CRS of a source's points, if they make sense in it. Without one they must look like degrees."""
    if not np.isfinite(xy).all():
        raise InputError(f"{name} has coordinates that are not numbers. Remove those features.")
    text = LONLAT if not crs else f"EPSG:{crs}" if str(crs).isdigit() else str(crs)
    parsed = parse_crs(text, name)
    x, y = np.abs(xy).max(axis=0, initial=0)
    cure = 'Say which crs it is in, as in { file = "...", crs = "EPSG:32632" }.'
    if parsed.is_geographic and (x > 360.001 or y > 90.001):
        if x <= 90 and y <= 180:
            raise InputError(f"{name} has latitudes up to {y:g}. Swap its longitudes and latitudes.")
        claim = "claims to be in degrees" if crs else "names no crs"
        raise InputError(
            f"{name} {claim}, and its coordinates reach {max(x, y):,.0f}: it is projected. {cure}"
        )
    if not (parsed.is_geographic or parsed.is_projected):
        raise InputError(f"{name} has the crs '{parsed.name}', which is not a map of the Earth. {cure}")
    if parsed.is_projected and parsed.axis_info[0].unit_conversion_factor < 2 and 0 < y <= 90 and x <= 180:
        raise InputError(
            f"{name} has the projected crs '{parsed.name}', but its coordinates look like degrees. "
            f'If they are, give crs = "{LONLAT}".'
        )
    if not np.isfinite(transform(xy[:: len(xy) // 1000 + 1], text, LONLAT)).all():
        raise InputError(f"{name} has points that lie off the Earth in the crs '{parsed.name}'. {cure}")
    return text


def transform(xy: Floats, source: str, target: str) -> Floats:
    """Points from one CRS to another, easting or longitude first in both."""
    x, y = np.array(np.reshape(xy, (-1, 2)).T, float, order="C")
    # A single point would take pyproj's path for scalars.
    columns = (x.tolist(), y.tolist()) if len(x) == 1 else (x, y)
    return np.column_stack(_transformer(source, target).transform(*columns))


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(parse_crs(source, "crs"), parse_crs(target, "crs"), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"crs: {source[:80]!r} is not tied to the Earth. Give the file's true crs."
        ) from None


def _following_parallels(geometries: Any) -> Any:
    """Polygons with their long edges cut: a border that is straight in degrees curves in the plane."""
    for row in np.flatnonzero(shapely.get_dimensions(geometries) == 2):
        rings = shapely.get_rings(shapely.get_parts(geometries[row]))
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        steps = np.abs(np.diff(xy, axis=0))[np.diff(ring) == 0]
        if ((steps[:, 0] > 180) & (steps[:, 0] < 360)).any():
            geometries[row] = shapely.transform(geometries[row], lambda xy: xy + [360, 0] * (xy < 0))
        if steps.max(initial=0) > _LONGEST_BORDER_EDGE:
            geometries[row] = _densified(geometries[row])
    return geometries


def _densified(geometry: Any) -> Any:
    # Ring by ring, because GEOS drops the lobes of an invalid polygon when it densifies one whole.
    polygons = []
    for part in shapely.get_parts(geometry):
        if len(rings := shapely.segmentize(shapely.get_rings(part), _LONGEST_BORDER_EDGE)):
            polygons.append(shapely.Polygon(rings[0], list(rings[1:])))
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
