"""Results as pandas and GeoPandas frames. Neither library is loaded before a frame is asked for."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_epi.errors import InputError, suggestion

if TYPE_CHECKING:
    import geopandas
    import pandas

    from fem_epi.results.features import Columns, Features

type Makers[T] = Mapping[str, Callable[[], T]]

# The title of the first column of a table that a JSON file gives by key.
_KEYS = {"parameters": "parameter", "arrival": "region", "probes": "probe"}


class DataFrames:
    """Gives a result `to_pandas` and `to_geopandas`, from the tables and the layers that it lists."""

    def _tables(self) -> Makers[Columns]:
        return {}

    def _layers(self) -> Makers[Features]:
        return {}

    def to_pandas(self, name: str | None = None) -> pandas.DataFrame:
        """Make a pandas frame. Collective for "field", "roads" and "isochrones".

        Args:
            name: That of a CSV file without its ending, such as "regions"; of a list in the JSON file,
                such as "directions"; or of a layer of `to_geopandas`. Default: the main table.

        Returns:
            The table, with ids as text and dates as dates.
        """
        pandas, tables, layers = _library("pandas"), self._tables(), self._layers()
        name = _chosen(name, [*tables, *layers])
        return pandas.DataFrame(dict(tables[name]() if name in tables else layers[name]().columns))

    def to_geopandas(self, name: str | None = None) -> geopandas.GeoDataFrame:
        """Make a GeoPandas frame. Collective.

        Args:
            name: "regions", with their final figures; "roads"; "isochrones"; "field", with a point for each
                node; or a table that has a `region` column or coordinates. Default: the first that exists.

        Returns:
            The shapes with their values: on a map in its equal-area plane, and otherwise without a CRS.
        """
        from fem_epi.results.features import side_by_side

        geopandas, tables, layers = _library("geopandas"), self._tables(), self._layers()
        name = _chosen(name, [*layers, *tables])
        if name in layers:
            layer = layers[name]()
            columns = side_by_side(layer.columns, taken=("geometry",))
            return geopandas.GeoDataFrame(columns, geometry=layer.in_crs_units(), crs=layer.crs)
        table = self.to_pandas(name)
        table.columns = list(side_by_side(dict(table), taken=("geometry",)))
        for x, y, crs in (("lon", "lat", "EPSG:4326"), ("x", "y", None)):
            if {x, y} <= set(table):
                return geopandas.GeoDataFrame(
                    table, geometry=geopandas.points_from_xy(table[x], table[y]), crs=crs
                )
        if "region" not in table or "regions" not in layers:
            raise InputError(f"The table '{name}' has no places to put on a map. Use to_pandas for it.")
        shapes = self.to_geopandas("regions").set_index("region").geometry
        return geopandas.GeoDataFrame(table, geometry=shapes.reindex(table["region"]).array)


def tables_in(facts: Mapping[str, Any], name: str) -> Makers[Columns]:
    """The tables in a JSON file's content. Its single values make one row, under the file's own `name`."""
    tables = {name: [{key: value for key, value in _flat(facts) if key != "format"}]} | dict(_lists(facts))
    return {title: partial(_columns, rows) for title, rows in tables.items()}


def _lists(facts: Mapping[str, Any]) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    for key, value in facts.items():
        if _is_keyed(value):
            title = _KEYS.get(key, "name")
            yield key, [{title: name} | dict(_flat(row, lists=True)) for name, row in value.items()]
        elif isinstance(value, list | tuple) and value and all(isinstance(row, Mapping) for row in value):
            yield key, [dict(_flat(row, lists=True)) for row in value]
        elif isinstance(value, Mapping):
            yield from _lists(value)


def _is_keyed(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(isinstance(v, Mapping) for v in value.values())


def _flat(facts: Mapping[str, Any], *, lists: bool = False) -> Iterator[tuple[str, Any]]:
    for key, value in facts.items():
        if isinstance(value, Mapping):
            inner = () if _is_keyed(value) else _flat(value, lists=lists)
            yield from ((f"{key}.{name}", entry) for name, entry in inner)
        elif not isinstance(value, list | tuple | np.ndarray):
            yield key, value
        elif lists:
            yield key, list(value)


def _columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    titles = dict.fromkeys(title for row in rows for title in row)
    return {title: [np.nan if row.get(title) is None else row[title] for row in rows] for title in titles}


def _chosen(name: str | None, names: Sequence[str]) -> str:
    if name is None and names:
        return names[0]
    if name is None or name not in names:
        raise InputError(
            f"These results have no table '{name}'. {suggestion(str(name), dict.fromkeys(names))}"
        )
    return name


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"to_{name} needs {name}. Install it: pip install {name}", name=name
        ) from error
