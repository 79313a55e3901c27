"""A source's rasters, opened and placed under a domain."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
import shapely

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.frame import Frame, transform
from fem_epi.geo.quantities.data_file import DataFile, files_of, name_of
from fem_epi.geo.rasters.files import staged_rasters
from fem_epi.geo.rasters.mosaics import Mosaic, overlap_error
from fem_epi.geo.rasters.tiles import Tile
from fem_epi.geo.rasters.views import View, views_of
from fem_epi.geo.sources import existing_path, label

_GDAL = {"AAIGRID_DATATYPE": "Float64", "CPL_VSIL_CURL_ALLOWED_FILENAME": "none", "GDAL_CACHEMAX": 1 << 28}


@contextmanager
def open_raster(
    source: DataFile, frame: Frame | None, bounds: Floats, key: str, *, counts: bool
) -> Iterator[list[View]]:
    """The views of a domain with these bounds. `counts` says that the values are head counts."""
    name, mosaics, opened = name_of(source, key), list[Mosaic](), 0
    try:
        with TemporaryDirectory() as folder, rasterio.Env(**_GDAL), ExitStack() as stack:
            for file in files_of(source, key):
                for staged in staged_rasters(
                    existing_path(file, key), source.layer, Path(folder), label(file, key)
                ):
                    limits.enforce(opened := opened + 1, limits.RASTER_TILES, "tiles", name, "Merge them.")
                    tile = Tile(staged, source, counts, label(file, key), stack)
                    if not any(mosaic.accepts(tile) for mosaic in mosaics):
                        mosaics.append(Mosaic(tile, frame is not None, label(file, key)))
            yield [view for mosaic in mosaics for view in views_of(mosaic, frame, bounds, name)]
    except rasterio.errors.RasterioError as error:
        cause = str(error.__cause__ or error).replace(folder, "")[:200]
        raise InputError(
            f"{name} is damaged, or lacks a file beside it ({cause}). Download it again."
        ) from None


def refuse_overlaps(mosaics: list[Mosaic], name: str) -> None:
    """Refuse files that would count the same ground twice."""
    for mosaic in mosaics:
        mosaic.refuse_rivals()
    for one, other in combinations(mosaics, 2):
        outline = other.outline()
        pixels = shapely.segmentize(outline, outline.length / 100)

        def onto_one(pixels: Floats, one: Mosaic = one, other: Mosaic = other) -> Floats:
            points: Floats = other.corner + pixels @ other.steps
            points = transform(points, other.crs, one.crs) if one.crs else points
            return np.nan_to_num((points - one.corner) @ np.linalg.inv(one.steps), posinf=1e9, neginf=-1e9)

        moved, own = shapely.make_valid(shapely.transform(pixels, onto_one)), one.outline()
        if shapely.intersection(moved, own).area > 1e-3 * min(moved.area, own.area):
            raise overlap_error(one.tiles[0], other.tiles[0], name)
