"""A coefficient that is tabulated by age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, non_negative, suggestion

INTERPOLATIONS = ("linear", "step")
MAX_ROWS = 5000


@dataclass(frozen=True, kw_only=True)
class AgeTable:
    """A coefficient that is listed by age, or read from a table. It is zero outside its ages.

    Give `ages` and `values`, or else `file`, `age` and `column`.

    Args:
        ages: Rising times since infection, or since protection began, in the model's unit of time.
            Default: those of `file`.
        values: The coefficient at each of them, in its own unit. Default: those of `file`.
        file: A table, such as a CSV or xlsx file. Default: none.
        age: The name of its column of ages, which a file needs. Default: none.
        column: The name of its column of values, which a file needs. Default: none.
        sheet: The name of a workbook's sheet. Default: it is chosen from the file.
        decimal: The file's decimal mark, "." or ",". Default: it is told from the file.
        interpolation: "linear" (the default) joins the values. "step" holds each until the next age, and the
            last for as long as the one before it.
        total: The integral over age to which the values are scaled. Default: they are not scaled.
    """

    ages: Sequence[float] | None = None
    values: Sequence[float] | None = None
    file: str | PathLike[str] | None = None
    age: str | None = None
    column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    interpolation: str = "linear"
    total: float | None = None

    def __post_init__(self) -> None:
        if self.interpolation not in INTERPOLATIONS:
            hint = suggestion(str(self.interpolation), INTERPOLATIONS)
            raise InputError(f"interpolation cannot be {self.interpolation!r}. {hint}")
        listed = [given is not None for given in (self.ages, self.values)]
        filed = [given is not None for given in (self.file, self.age, self.column)]
        if not ((all(listed) and not any(filed)) or (all(filed) and not any(listed))):
            raise InputError(
                "A table by age needs ages and values, or else file, age and column. Give one set."
            )
        if not all(isinstance(name, str | None) for name in (self.age, self.column)):
            raise InputError("age and column must be the names of the file's columns. Put them in quotes.")
        if self.total is not None:
            non_negative("total", self.total)
        _ = self._rows

    @property
    def variable(self) -> str:
        """The name that formulas use for what it depends on."""
        return "age"

    def __call__(self, age: Floats | float) -> Floats:
        ages, values = self._rows
        if self.interpolation == "step":
            return np.r_[0.0, values, 0.0][np.searchsorted(ages, age, side="right")]
        return np.asarray(np.interp(age, ages, values, left=0.0, right=0.0))

    def switches(self, variable: str, low: float, high: float) -> list[float]:
        """The ages at which it jumps or kinks.

        Args:
            variable: "age"; it has none in any other.
            low: The least age to list, in the model's unit of time.
            high: The greatest.
        """
        return [age for age in self._rows[0].tolist() if variable == "age" and low <= age <= high]

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The ages, with the end of the last step, and the scaled values."""
        ages, values = (_numbers(*column) for column in self._columns())
        if not 2 <= len(ages) == len(values) <= MAX_ROWS:
            raise InputError(
                f"A table by age has {len(ages):,} ages and {len(values):,} values. "
                f"Give as many of each, from 2 to {MAX_ROWS:,}."
            )
        order = np.argsort(ages)
        ages, values = ages[order], values[order]
        for twice in ages[1:][np.diff(ages) == 0]:
            raise InputError(f"A table by age has the age {twice:g} twice. Remove one.")
        if stepped := self.interpolation == "step":
            ages = np.r_[ages, 2 * ages[-1] - ages[-2]]
        if self.total is None:
            return ages, values
        if not (area := np.diff(ages) @ (values if stepped else (values[1:] + values[:-1]) / 2)):
            raise InputError("A table by age is all zeros, so it cannot have a total. Check its values.")
        return ages, values * (self.total / area)

    def _columns(self) -> list[tuple[str, object]]:
        if self.file is None or self.age is None or self.column is None:
            return [("ages", self.ages), ("values", self.values)]
        from fem_epi.geo.tables.table import read_table

        names = (self.age, self.column)
        table = read_table(self.file, "file", names, sheet=self.sheet, decimal=self.decimal)
        return [(f"{self.file}: {name}", table.numbers(name)) for name in names]


def _numbers(key: str, given: object) -> Floats:
    entries = np.array(given, object)
    if entries.ndim != 1:
        raise InputError(f"{key} must be a list of numbers, such as [0, 1, 2].")
    return np.array([non_negative(f"{key}[{row}]", entry) for row, entry in enumerate(entries)])
