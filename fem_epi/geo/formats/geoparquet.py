"""GeoParquet, and Arrow (Feather) files with the same metadata."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
from pyarrow import parquet

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.formats.request import Request
from fem_epi.geo.frame import LONLAT
from fem_epi.geo.layer import Column, Layer, as_column

_SMALLER = "Cut it down to the region."
_WKB_NAMES = ("geometry", "geom", "wkb_geometry", "wkb")


def read_geoparquet(path: Path, head: bytes, request: Request) -> Layer:
    """The primary geometry column, with the plain columns as attributes."""
    try:
        with pa.OSFile(str(path)) as stream:
            if head.startswith(b"PAR1"):
                file = parquet.ParquetFile(stream)
                groups = map(file.metadata.row_group, range(file.num_row_groups))
                size = sum(group.total_byte_size for group in groups)
                limits.enforce(size, limits.BINARY_BYTES, "bytes once unpacked", request.name, _SMALLER)
                limits.enforce(file.metadata.num_rows, limits.FEATURES, "features", request.name, _SMALLER)
                table, notes = file.read(use_threads=False), file.metadata.metadata
                types = {column.name: json.loads(column.logical_type.to_json()) for column in file.schema}
            else:
                limits.enforce(stream.size(), limits.BINARY_BYTES, "bytes", request.name, _SMALLER)
                table, types = pa.ipc.open_file(stream).read_all(), {}
                notes = table.schema.metadata
        title, encoding, crs = _geometry_column(table.column_names, notes or {}, types)
        if title is None:
            from fem_epi.geo.formats.shape_tables import read_shape_table

            return read_shape_table(path, request)
        geometries = _geometries(table[title].combine_chunks(), encoding)
        columns = {
            field.name: as_column(table[field.name].to_pylist())
            for field in table.schema
            if _is_plain(field.type)
        }
    except InputError:
        raise
    except (pa.ArrowException, ValueError, LookupError, TypeError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{request.name} is damaged ({str(error)[:200]}). Export or download it again."
        ) from None
    columns.pop(title, None)
    return Layer(geometries, columns, crs)


def _geometry_column(
    titles: list[str], notes: dict[bytes, bytes], types: dict[str, Any]
) -> tuple[str | None, str, str]:
    """Its name, encoding and CRS. A CRS that is left out means degrees; a null one is unknown."""
    if b"geo" in notes:
        geo = json.loads(notes[b"geo"])
        about = geo["columns"][geo["primary_column"]]
        crs = about.get("crs", LONLAT) or ""
        return geo["primary_column"], about["encoding"], json.dumps(crs) if isinstance(crs, dict) else crs
    for title, kind in types.items():
        if kind["Type"] in ("Geometry", "Geography"):
            crs = kind.get("crs") or LONLAT
            if crs.startswith("projjson:"):
                crs = notes[crs.removeprefix("projjson:").encode()].decode()
            return title, "WKB", crs.replace("srid:", "EPSG:")
    return next((title for title in titles if title.lower() in _WKB_NAMES), None), "WKB", ""


def _geometries(values: pa.Array, encoding: str) -> Column:
    values = getattr(values, "storage", values)
    if encoding.upper() == "WKB":
        written = values.to_numpy(zero_copy_only=False)
        is_text = pa.types.is_string(values.type) or pa.types.is_large_string(values.type)
        return shapely.from_wkt(written) if is_text else shapely.from_wkb(written, on_invalid="fix")
    missing = values.is_null().to_numpy(zero_copy_only=False)
    offsets = []
    while not pa.types.is_struct(values.type):
        offsets.append(values.offsets.to_numpy())
        values = values.values
    xy = np.column_stack([values.field(axis).to_numpy(zero_copy_only=False) for axis in "xy"])
    shapes = shapely.from_ragged_array(
        shapely.GeometryType[encoding.upper()], xy, tuple(offsets[::-1]) or None
    )
    shapes[missing] = None
    return shapes


def _is_plain(kind: pa.DataType) -> bool:
    is_bytes = pa.types.is_binary(kind) or pa.types.is_large_binary(kind)
    is_list_of_texts = pa.types.is_list(kind) and pa.types.is_string(kind.value_type)
    return is_list_of_texts or not (is_bytes or pa.types.is_nested(kind))
