"""One band of one raster file: where it lies, and its values."""

import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError, plural
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.quantities.data_file import DataFile
from fem_epi.geo.rasters.files import RasterFile
from fem_epi.geo.rasters.netcdf import Validity, corrected_grid, validity_of
from fem_epi.geo.tables.numerals import FILL, blank_nodata, marks_missing

_HUGE = 2**31 - 1  # no cell holds so many people


class Tile:
    """An open band. A point is `corner + (column, row) @ steps`."""

    def __init__(self, file: RasterFile, source: DataFile, counts: bool, name: str, stack: ExitStack) -> None:
        self.title, self._name, self._nodata, self._counts = file.title, name, source.nodata, counts
        self._signed = source.signed
        dataset, self.variable = _opened(file, source.variable, name, stack)
        self._dataset = dataset
        self._band = _chosen_band(dataset, source.band, name)
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(
                f"{name} has no place on a map, or its grid is not regular. Export it as GeoTIFF."
            )
        self.steps: Floats = np.reshape(dataset.transform[:6], (2, 3)).T[:2]
        self.corner: Floats = np.array([dataset.transform.c, dataset.transform.f])
        self._validity: Validity | None = None
        self.most_marks = 0  # the most distinct values in one window that its attributes call missing
        if self.variable:
            self._validity = validity_of(file.path, self.variable, np.dtype(dataset.dtypes[self._band - 1]))
            self.steps, self.corner = corrected_grid(file.path, self.variable, self.steps, self.corner)
        self.paletted: bool = dataset.colorinterp[self._band - 1] == ColorInterp.palette
        self.size: Integers = np.array([dataset.width, dataset.height])
        self.crs = source.crs or (dataset.crs and dataset.crs.to_wkt())
        tags = {key.lower(): value for key, value in (dataset.tags() | dataset.tags(self._band)).items()}
        self.unit: str = dataset.units[self._band - 1] or tags.get("units") or tags.get("unit") or ""

    def read(self, start: Integers, size: Integers, *, strict: bool = True) -> Floats:
        """A window's values, NaN where missing. Those that cannot be right are refused, if `strict`."""
        raw = self._dataset.read(self._band, window=Window(*start.tolist(), *size.tolist()), masked=True)
        with np.errstate(invalid="ignore", over="ignore"):
            values = raw.astype(float).filled(np.nan)
            blank_nodata(values, self._nodata)
            scaled = values * self._dataset.scales[self._band - 1] + self._dataset.offsets[self._band - 1]
        if self._validity:
            invalid = self._validity.excludes(values, scaled)
            self.most_marks = max(self.most_marks, len(np.unique(values[invalid])))
            values[invalid] = scaled[invalid] = np.nan
        negative = marks_missing(values) | marks_missing(scaled) if self._signed else scaled < 0
        if (wrong := negative | (scaled >= FILL) | self._unmarked(values, raw.dtype)).any():
            if strict:
                value = values[wrong][0]
                cure = f"set nodata = {value:.10g}" if np.isfinite(value) else "write NaN in its place"
                raise InputError(
                    f"{self._name} holds the value {value:.10g}, which is no head count or rate. "
                    f"If it marks missing cells, {cure}."
                )
            scaled[wrong] = np.nan
        return scaled

    def _unmarked(self, values: Floats, kind: np.dtype) -> Mask:
        """Where the values are those that programs write for missing cells without declaring them."""
        suspect = values >= _HUGE if self._counts else np.isin(values, (_HUGE, 2**31, 2**32 - 1, 2**32))
        declared = self._nodata is not None or self._dataset.nodata is not None
        if kind.kind in "iu" and kind.itemsize > 1 and not declared:
            suspect |= values == np.iinfo(kind).max
        return suspect


def _opened(file: RasterFile, variable: str | None, name: str, stack: ExitStack) -> tuple[Any, str]:
    """The dataset, and which of a NetCDF file's variables it is."""

    options = {"HONOUR_VALID_RANGE": "NO"} if file.driver == "netCDF" else {}  # `Validity` applies it

    def dataset_at(path: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            dataset = stack.enter_context(rasterio.open(path, driver=file.driver, **options))
        # GDAL would open that file, with any driver, as soon as it looks for a mask.
        if dataset.tags(ns="OVERVIEWS"):
            raise InputError(f"{name} names another file for its overviews. Copy it with gdal_translate.")
        return dataset

    dataset = dataset_at(str(file.path))
    if file.driver != "netCDF":
        if variable is not None:
            raise InputError(f"{name} is not a NetCDF file, so it takes no variable. Remove it.")
        return dataset, ""
    titles = [
        value.rpartition(":")[2] for key, value in dataset.tags(ns="SUBDATASETS").items() if "NAME" in key
    ]
    if not titles and not dataset.count:
        raise InputError(f"{name} holds no variable on a grid. Export it as GeoTIFF.")
    paths = {title.strip("/"): title for title in titles or [dataset.tags(1).get("NETCDF_VARNAME", "")]}
    maps = [title for title in paths if not title.lower().endswith(("bnds", "bounds"))]
    chosen = paths[chosen_layer(variable, list(paths), maps, name, "variable")]
    return dataset_at(f'NETCDF:"{file.path}":{chosen}') if titles else dataset, chosen


def _chosen_band(dataset: Any, band: int | None, name: str) -> int:
    bands = [n for n, kind in enumerate(dataset.colorinterp, 1) if kind != ColorInterp.alpha]
    if band is None and len(bands) == 1:
        return bands[0]
    if type(band) is not int or band not in bands:
        titles = [
            f"{n} is {title[:30]}"
            for n in bands[:8]
            if (title := dataset.descriptions[n - 1] or _position(dataset.tags(n)))
        ]
        if ColorInterp.red in dataset.colorinterp:
            titles = ["they are the colours of a picture, which holds no data"]
        listed = f" ({', '.join(titles)})" if titles else ""
        raise InputError(
            f"{name} has {plural(len(bands), 'band')}{listed}. Set band to a number from 1 to {len(bands)}."
        )
    return band


def _position(tags: dict[str, str]) -> str:
    """Where a NetCDF band lies along its other dimensions, such as time."""
    prefix = "NETCDF_DIM_"
    return " ".join(
        f"{key.removeprefix(prefix)} {value}" for key, value in tags.items() if key.startswith(prefix)
    )
