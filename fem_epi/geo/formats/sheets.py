"""The rows of a table in any format, before a header is looked for."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fem_epi.errors import InputError, warn
from fem_epi.geo import limits
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.packing import Member, members_of
from fem_epi.geo.formats.records import read_arrow, read_dbase, read_json
from fem_epi.geo.formats.workbooks import SMALLER, Lines, read_workbook
from fem_epi.geo.text import decode_text

type Cell = str | float | date

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".feather", ".arrow")
TEXT_SUFFIXES = (".txt", ".dat")  # as often a note as a table
_SEPARATORS = ("\t", ";", ",", "|")
_REMEMBERED = 100_000  # distinct texts, which rows then share
_LAST_LINES = (2**16, 2**20)  # of a sheet in xls and in xlsx
_FOREIGN = {
    (b"RDX", b"RDA", b"X\n\x00\x00"): "an R data file. Save it as CSV or Parquet",
    (b"<stata_dta>", b"$FL2", b"$FL3"): "a Stata or SPSS file. Save it as CSV",
    (b"%PDF",): "a PDF document. Look for the same table as CSV",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data. Download the raw file",
}


class Row(NamedTuple):
    """A line that is not blank."""

    line: int
    cells: list[Cell]  # up to the last that is filled
    width: int  # with the empty ones after it


class Sheet(NamedTuple):
    """The rows that are not blank."""

    rows: list[Row]
    separator: str = ""  # in a text file
    row_word: str = "line"


def read_sheets(path: Path, sheet: str | None, name: str) -> dict[str, Sheet]:
    """The sheets of a workbook or the tables in an archive by title, or the one that `sheet` names."""
    with members_of(path, name) as members:
        if len(members) != 1:
            members = _tables_among(members, name)
        if len(members) > 1 and sheet is not None:
            titles = {title: member for member in members for title in (member.name.name, str(member.name))}
            members, sheet = [titles[chosen_layer(sheet, list(titles), [], name, "sheet")]], None
        sheets, size = {}, 0
        for member in members:
            if member.path:
                limits.enforce(size + member.path.stat().st_size, limits.TEXT_BYTES, "bytes", name, SMALLER)
            with member.open() as stream:
                data = bytearray()
                while block := stream.read(1 << 22):
                    data += block
                    limits.enforce(size + len(data), limits.TEXT_BYTES, "bytes once unpacked", name, SMALLER)
            size += len(data)
            inner = _sheets(bytes(data), member.suffix, sheet, name)
            for rows, *_ in inner.values():
                if rows and rows[-1].line in _LAST_LINES:
                    warn(
                        f"{name} ends on line {rows[-1].line:,}, the last that Excel keeps, so it may have "
                        "lost the rest. Check it against its source."
                    )
            if len(members) == 1:
                return inner
            for title, part in inner.items():
                sheets[f"{member.name}: {title}" if len(inner) > 1 else str(member.name)] = part
        return sheets


def _tables_among(members: list[Member], name: str) -> list[Member]:
    for suffixes in (TABLE_SUFFIXES, (*TEXT_SUFFIXES, ".dbf", ".json")):
        if tables := [member for member in members if member.suffix in suffixes]:
            return tables
    raise InputError(f"{name} holds no table. Unpack it, and name the file that is meant.")


def _sheets(data: bytes, suffix: str, sheet: str | None, name: str) -> dict[str, Sheet]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return {title: Sheet(_filled(lines)) for title, lines in read_workbook(data, sheet, name)}
    if data.startswith((b"PAR1", b"ARROW1")):
        return {"": Sheet(_filled(read_arrow(data, name)), row_word="row")}
    if suffix == ".dbf":
        return {"": Sheet(_filled(read_dbase(data, name)), row_word="row")}
    for magic, cause in _FOREIGN.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {cause}.")
    text = decode_text(data, name)
    if re.match(r"\s*<(!doctype|html|\?xml|table|meta|head)", text, re.IGNORECASE):
        raise InputError(
            f"{name} is a web page or XML, whatever its name says. Download the raw file, or open it in a "
            "spreadsheet and save it as CSV."
        )
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return {"": Sheet(_filled(read_json(text, name)), row_word="row")}
    if re.match(r"[\w,]+\\\w+ *\t", text):  # Eurostat packs the keys of a row into its first cell
        text = text.replace(",", "\t")
        text = re.sub(r"\\\w+", "", text, count=1)
    text, separator = _separated(text)
    limits.enforce(text.count(separator) + text.count("\n"), limits.TABLE_CELLS, "cells", name, SMALLER)
    return {"": Sheet(_filled(_records(text, separator, name)), separator)}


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
    lines = (line[1] for line in re.finditer(r" *([^\n]*\n|[^\n]+)", text))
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


def _filled(lines: Lines) -> list[Row]:
    rows: list[Row] = []
    known: dict[str, Cell] = {}

    def learnt(value: Any) -> Cell:
        cell = _cell(value)
        if type(value) is str and len(known) < _REMEMBERED:
            known[value] = cell
        return cell

    for line, values in lines:
        cells = [known[value] if type(value) is str and value in known else learnt(value) for value in values]
        width = len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(line, cells, width))
    return rows


def _cell(value: Any) -> Cell:
    # A float would round a long code.
    if type(value) in (float, Decimal) or (type(value) is int and abs(value) < 2**53):
        return float(value)
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    text = "" if value is None else str(value).strip().strip("\ufeff\u200b")
    # Exports guard leading zeros as ="001".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
