"""maps.tif and results.gpkg, for QGIS and whatever else reads through GDAL."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.parallel import on_root
from fem_epi.results.features import Features, side_by_side, units_per_kilometre
from fem_epi.results.files import replacing
from fem_epi.results.layers import Layers
from fem_epi.results.pixel_sums import Grid, grid_over, pixel_bands
from fem_epi.results.settings import require_map
from fem_epi.version import FORMAT

_LAYERS = ("regions", "roads", "isochrones")
_STAMP = {"FEM_EPI_FORMAT": str(FORMAT)}


def write_gis(folder: Path, layers: Layers, own_layers: Mapping[str, Features] | None = None) -> None:
    """Write maps.tif and results.gpkg. Collective.

    Args:
        folder: Where to write them.
        layers: The fields, and what to make of them by region.
        own_layers: More layers, or others in place of "regions", "roads" or "isochrones", as rank 0 has
            them: `{"roads": Features("LineString", lines, columns, domain.crs)}`. Default: none.
    """
    nodes, own, makers = layers.nodes, dict(own_layers or {}), layers.makers()
    require_map(nodes.domain)
    replaced = nodes.comm.bcast(list(own))
    features = {name: makers[name]() for name in _LAYERS if name not in replaced} | own
    # Programs open the first band by default.
    fields = dict(sorted(layers.in_field.items(), key=lambda entry: entry[0] != "infections"))
    fields = side_by_side(fields, {"land": np.ones(nodes.size)})
    densities = [*layers.densities, list(fields)[-1]]
    units = dict.fromkeys(layers.densities, "per km2")
    if layers.calendar.start:
        since = f"{layers.calendar.unit}s since {layers.calendar.start.isoformat()}"
        units |= {name: since for name in fields if name.endswith("_time")}
    grid, crs = grid_over(nodes), str(nodes.domain.crs)
    bands = dict(zip(fields, pixel_bands(nodes, grid, fields, densities), strict=False))

    def write() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        _write_geotiff(folder / "maps.tif", grid, bands, units, crs)
        _write_geopackage(folder / "results.gpkg", features, crs)

    on_root(nodes.comm, write)


def _write_geotiff(
    path: Path, grid: Grid, bands: Mapping[str, tuple[Integers, Floats]], units: Mapping[str, str], crs: str
) -> None:
    import rasterio

    (width, height), scale = grid.counts.tolist(), units_per_kilometre(crs)
    side, (west, south) = grid.side * scale, grid.corner * scale
    profile: dict[str, Any] = {"width": width, "height": height, "count": len(bands), "dtype": "float32"}
    profile |= {"crs": crs, "transform": rasterio.Affine(side, 0, west, 0, -side, south + height * side)}
    profile |= {"nodata": np.nan, "compress": "deflate", "zlevel": 1, "tiled": True, "interleave": "band"}
    # GDAL reports a full disk only in its log, so the file is made in memory.
    with rasterio.MemoryFile() as memory, replacing(path) as draft:
        with memory.open("GTiff", **profile) as file:
            for number, (name, (pixels, values)) in enumerate(bands.items(), 1):
                image = np.full(height * width, np.nan, np.float32)
                image[pixels] = values
                file.write(image.reshape(height, width)[::-1], number)
                file.set_band_description(number, name)
                file.set_band_unit(number, units.get(name, ""))
            file.update_tags(**_STAMP)
        draft.write_bytes(memory.read())
    # A GIS keeps the statistics of the raster that it last opened here, and would colour this one by them.
    path.with_name(f"{path.name}.aux.xml").unlink(missing_ok=True)


def _write_geopackage(path: Path, layers: Mapping[str, Features], crs: str) -> None:
    from pyogrio import raw

    with replacing(path) as draft:
        draft.unlink(missing_ok=True)
        for name, layer in layers.items():
            # SQLite does not tell capitals from small letters in a column's title.
            # GeoPandas would read the shapes over a column "geometry".
            columns = side_by_side(layer.columns, taken=("fid", "geom", "geometry"), any_case=True)
            raw.write(
                draft,
                shapely.to_wkb(layer.in_crs_units()),
                [_storable(column) for column in columns.values()],
                list(columns),
                layer=name,
                driver="GPKG",
                geometry_type=layer.kind,
                crs=crs,
                layer_metadata=_STAMP,
                dataset_options={"VERSION": "1.2"},  # older versions of QGIS warn of any later one
            )
        for suffix in ("-wal", "-shm"):  # left by a GIS that has the old file open
            path.with_name(path.name + suffix).unlink(missing_ok=True)


def _storable(column: Any) -> Any:
    values = np.asarray(column)
    return values.astype(object) if values.dtype.kind == "U" else values
