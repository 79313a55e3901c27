"""The cells of Excel and OpenDocument workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from fem_epi.errors import InputError, warn
from fem_epi.geo import limits
from fem_epi.geo.formats.choice import chosen_layer

type Lines = Iterable[tuple[int, Iterable[Any]]]  # each line's number and values

SMALLER = "Keep only the rows and columns that are needed."
NO_SAVED_VALUE = "a formula with no saved value"  # stands in its cell
_UNCALCULATED = re.compile(rb"(?:</f>|<f\b[^<>]*/>)(?:<v ?/>|<v></v>)?</c>")
_HIDDEN_ROW = re.compile(rb'<row [^<>]*\bhidden="(?:1|true)"')


def read_workbook(data: bytes, sheet: str | None, name: str) -> Iterator[tuple[str, Lines]]:
    """The title and the lines of each sheet, or of the chosen one."""
    if not data.startswith(b"PK"):
        return _with_calamine(data, sheet, name)
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
    limits.enforce(
        sum(part.file_size for part in parts), limits.TEXT_BYTES, "bytes once unpacked", name, SMALLER
    )
    titles = {part.filename for part in parts}
    if "xl/workbook.bin" in titles:
        raise InputError(f"{name} is a binary xlsb workbook, which is not read. Save it as xlsx or CSV.")
    return (_with_calamine if "content.xml" in titles else _with_openpyxl)(data, sheet, name)


def _chosen(titles: list[str], sheet: str | None, name: str) -> list[str]:
    return titles if sheet is None else [chosen_layer(sheet, titles, titles, name, "sheet")]


def _with_openpyxl(data: bytes, sheet: str | None, name: str) -> Iterator[tuple[str, Lines]]:
    """It streams, so a stray cell in a far corner costs no more than the limit allows."""
    import openpyxl

    sheets = []
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for title in _chosen([page.title for page in book.worksheets], sheet, name):
                book[title].reset_dimensions()  # some programs write a wrong extent
                rows = book[title].iter_rows(values_only=True)
                markup = zipfile.ZipFile(io.BytesIO(data)).read(book[title]._worksheet_path)
                if _UNCALCULATED.search(markup):
                    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
                    formulas.reset_dimensions()
                    rows = map(_values_or_formulas, book[title].iter_rows(), formulas.iter_rows())
                sheets.append((title, list(_limited(rows, name)), len(_HIDDEN_ROW.findall(markup))))
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, SyntaxError):
        raise InputError(f"{name} is an archive, but not an xlsx workbook. Save it as xlsx or CSV.") from None
    for title, lines, hidden in sheets:
        if hidden:
            warn(
                f"{name}: the sheet {title} has {hidden:,} hidden rows, which count too. "
                "Choose rows with where."
            )
        yield title, lines


def _values_or_formulas(cells: Iterable[Any], formulas: Iterable[Any]) -> tuple[Any, ...]:
    """A program that writes a formula seldom calculates it. Its cell must not pass for a blank one."""
    return tuple(
        NO_SAVED_VALUE
        if cell.value is None and cell.data_type == "n" and formula.data_type == "f"
        else cell.value
        for cell, formula in zip(cells, formulas, strict=True)
    )


def _with_calamine(data: bytes, sheet: str | None, name: str) -> Iterator[tuple[str, Lines]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in _chosen(book.sheet_names, sheet, name):
            page = book.get_sheet_by_name(title)
            last_row, last_column = page.end or (0, 0)
            limits.enforce((last_row + 1) * (last_column + 1), limits.TABLE_CELLS, "cells", name, SMALLER)
            yield title, enumerate(page.to_python(skip_empty_area=False), 1)
    except BaseException as error:
        # A panic of the Rust library is no Exception, and has no class that can be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{name} is a damaged or protected workbook ({str(error)[:100]}). Save it as xlsx or CSV."
        ) from None


def _limited(rows: Iterable[tuple[Any, ...]], name: str) -> Lines:
    cells = 0
    for line, row in enumerate(rows, 1):
        cells += len(row) + 1
        limits.enforce(cells, limits.TABLE_CELLS, "cells", name, SMALLER)
        yield line, row
