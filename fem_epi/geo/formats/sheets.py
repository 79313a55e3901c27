"""The rows of a delimited text file or a workbook, before a header is looked for."""

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.text import decode_text

type Cell = str | float | date

_SEPARATORS = ("\t", ";", ",", "|")
_SMALLER = "Keep only the rows and columns that are needed."


class Row(NamedTuple):
    """A line that is not blank."""

    line: int
    cells: list[Cell]  # up to the last that is filled
    width: int  # with the empty ones after it


def read_sheets(path: Path, sheet: str | None, name: str) -> tuple[dict[str, list[Row]], str]:
    """The rows that are not blank, by sheet, and the separator ("" in a workbook)."""
    limits.enforce(path.stat().st_size, limits.TEXT_BYTES, "bytes", name, _SMALLER)
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.TEXT_BYTES + 1)
            limits.enforce(len(data), limits.TEXT_BYTES, "bytes once unpacked", name, _SMALLER)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old or protected Excel file. Save it as xlsx or CSV.")
        if data.startswith(b"PK\x03\x04"):
            return _workbook(data, sheet, name), ""
        text, separator = _separated(decode_text(data, name))
        limits.enforce(text.count(separator) + text.count("\n"), limits.TABLE_CELLS, "cells", name, _SMALLER)
        return {"": list(_filled(_records(text, separator, name)))}, separator
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{name} cannot be read ({error}). Save it again as CSV or xlsx.") from None


def _separated(text: str) -> tuple[str, str]:
    """The text, and the separator that gives the most rows of one width."""
    if declared := re.match(r'"?sep=(.)"?.*', text):
        return text[declared.end() :], declared[1]

    def evenness(separator: str) -> int:
        try:
            rows = islice(csv.reader(io.StringIO(text[:100_000]), delimiter=separator), 200)
            widths = Counter(len(row) for row in rows if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=evenness)
    return text, best if 2 * evenness(best) >= min(len(text[:100_000].split("\n")), 3) else " "


def _records(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.lstrip(" ") for line in io.StringIO(text))
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            # A quote left open swallows the following rows whole.
            if reader.line_num > start and any(cell.count(separator) >= max(len(cells), 3) for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name} cannot be read from line {start} ({error}). Mend that line.") from None


def _workbook(data: bytes, sheet: str | None, name: str) -> dict[str, list[Row]]:
    import openpyxl

    size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    limits.enforce(size, limits.TEXT_BYTES, "bytes once unpacked", name, _SMALLER)
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles = [each.title for each in book.worksheets]
            if sheet is not None:
                titles = [chosen_layer(sheet, titles, titles, name, "sheet")]
            return {title: list(_filled(_values(book[title], name))) for title in titles}
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, SyntaxError):
        raise InputError(f"{name} is an archive, but not an xlsx workbook. Save it as xlsx or CSV.") from None


def _values(sheet: Any, name: str) -> Iterator[tuple[int, Iterable[Any]]]:
    sheet.reset_dimensions()  # some programs write a wrong extent
    cells = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row) + 1
        limits.enforce(cells, limits.TABLE_CELLS, "cells", name, _SMALLER)
        yield line, row


def _filled(rows: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    for line, values in rows:
        cells = [_cell(value) for value in values]
        width = len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Row(line, cells, width)


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    text = "" if value is None else str(value).strip().strip("\ufeff\u200b")
    # Exports guard leading zeros as ="001".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
