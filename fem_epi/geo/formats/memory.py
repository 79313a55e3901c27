"""GeoDataFrames, GeoSeries and shapely geometries."""

from typing import Any

import shapely

from fem_epi.geo.layer import Layer, as_column, objects


def read_memory(source: Any) -> Layer:
    """The rows of a GeoDataFrame or GeoSeries, or a lone geometry."""
    if not hasattr(source, "geometry"):
        return Layer(objects([shapely.geometry.shape(source)]), {}, "")
    columns = {}
    for name in getattr(source, "columns", ()):
        if source[name].dtype.name != "geometry":
            values = source[name].astype(object)
            columns[str(name)] = as_column(values.where(values.notna(), None).tolist())
    return Layer(objects(list(source.geometry)), columns, source.crs.to_wkt() if source.crs else "")
