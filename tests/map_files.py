"""Small map files, written by libraries other than those under test where possible."""

import json

import numpy as np
import pyogrio
import pyproj
import rasterio
import shapely


def write_geojson(path, geometries, **columns):
    features = [
        {
            "type": "Feature",
            "properties": {name: values[row] for name, values in columns.items()},
            "geometry": geometry.__geo_interface__,
        }
        for row, geometry in enumerate(geometries)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def write_ogr(path, geometries, crs="EPSG:4326", layer=None, **columns):
    """A Shapefile, GeoPackage or FlatGeobuf in `crs`, from geometries in degrees."""
    change = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    wkb = shapely.to_wkb(shapely.transform(np.array(geometries), change, interleaved=False))
    values = [np.array(column, object if isinstance(column[0], str) else None) for column in columns.values()]
    pyogrio.raw.write(
        path, wkb, values, list(columns), crs=crs, layer=layer, geometry_type=geometries[0].geom_type
    )
    return path


def write_raster(path, values, west, north, side, crs=None, **options):
    bands = np.array(values, ndmin=3)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    transform = rasterio.Affine(side, 0, west, 0, -side, north)
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=transform, dtype=bands.dtype, **shape, **options
    ) as file:
        file.write(bands)
    return path
