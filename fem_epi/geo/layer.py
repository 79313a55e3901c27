"""Geometries with their attributes, as read from any source."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_epi.arrays import Integers, Mask
from fem_epi.errors import InputError, suggestion

type Column = NDArray[Any]
type Feature = tuple[Any, Mapping[str, Any]]  # a geometry or None, and its attributes


@dataclass(frozen=True)
class Layer:
    """One row per geometry. A column holds numbers (NaN if missing) or objects (None if missing)."""

    geometries: Column
    columns: dict[str, Column]
    crs: str  # empty while a reader has found none
    report: dict[str, int] = field(default_factory=dict)  # what was read and left out

    def __len__(self) -> int:
        return len(self.geometries)

    def take(self, rows: Integers | Mask) -> Layer:
        """These rows alone."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, geometries=self.geometries[rows], columns=columns)

    def keep(self, rows: Mask, reason: str) -> Layer:
        """These rows alone, with the others counted in the report under `reason`."""
        if rows.all():
            return self
        return self.take(rows).noting(**{reason: self.report.get(reason, 0) + int((~rows).sum())})

    def noting(self, **counts: int) -> Layer:
        """The layer with more in its report."""
        return replace(self, report=self.report | counts)

    def column(self, name: str, key: str) -> Column:
        """The column of this name, in any case."""
        if (title := matching_name(name, self.columns)) is None:
            raise InputError(f"{key}: the file has no column '{name}'. {suggestion(name, self.columns)}")
        return self.columns[title]


def matching_name(name: str, names: Iterable[str]) -> str | None:
    """`name` if it is among `names`, or else the first that differs from it in case alone."""
    matches = [other for other in names if other.casefold() == name.casefold()]
    return name if name in matches else next(iter(matches), None)


def objects(values: Sequence[Any]) -> Column:
    """An array with one entry per value, even if the values are sequences."""
    return np.fromiter(values, object, len(values))


def columns_of(records: Sequence[Mapping[str, Any]]) -> dict[str, Column]:
    """Each row's attributes as columns."""
    names = dict.fromkeys(name for record in records for name in record)
    return {name: as_column([record.get(name) for record in records]) for name in names}


def layer_of(features: Sequence[Feature], crs: str) -> Layer:
    """A layer with one row for each feature."""
    return Layer(objects([shape for shape, _ in features]), columns_of([row for _, row in features]), crs)


def as_column(values: Sequence[Any]) -> Column:
    """Numbers if all that are present are numbers, and otherwise text."""
    kinds = set(map(type, values))
    if kinds == {int} and max(map(abs, values)) < 2**63:
        return np.array(values, np.int64)
    if kinds <= {int, float, type(None)} and kinds != {type(None)}:
        return np.array(values, float)
    return objects(values if kinds <= {str, type(None)} else [as_text(value) for value in values])


def as_text(value: Any) -> str | None:
    """An attribute as people would write it; a list is joined by semicolons, as in OpenStreetMap."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, list | tuple | np.ndarray):
        return ";".join(str(item) for item in value)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
