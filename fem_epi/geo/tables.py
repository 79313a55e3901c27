"""Tables as people save them. What could be read in two ways is refused, with the key that settles it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion
from fem_epi.geo.dates import ORDERS, nonlocal_terms
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.sheets import Cell, Row, read_sheets
from fem_epi.geo.layer import as_text
from fem_epi.geo.numerals import MISSING, number, proven_marks
from fem_epi.geo.sources import existing_path, label

_HEADER_WITHIN = 100  # rows
_TOTAL = re.compile(r"(grand )?(total[es]?|totaal|sum|summe|(ins)?gesamt):?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The rows under a header. Columns are named in any case and spacing."""

    label: str  # how messages start
    names: list[str]
    rows: list[list[Cell]]
    lines: list[int]
    separator: str
    decimal: str | None
    row_word: str = "line"

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *names: str) -> str | None:
        """The first of these names that a column has."""
        return next((each for name in names for each in self.names if _plain(each) == _plain(name)), None)

    def texts(self, column: str) -> list[str]:
        """A column as it is written."""
        return [as_text(cell) or "" for cell in self._cells(column)]

    def numbers(self, column: str, *, counts: bool = False, degrees: bool = False) -> Floats:
        """A column's numbers, NaN where blank. `counts` are seldom fractions; `degrees` never thousands."""
        cells = self._cells(column)
        texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
        mark = self.decimal or self._mark(column, list(texts), counts, degrees)
        known = {text: number(text, mark) for text in texts}
        values = [known[cell] if isinstance(cell, str) else cell for cell in cells]
        for row, value in enumerate(values):
            if not isinstance(value, float):
                hint = (
                    f" with the decimal mark '{mark}'" if re.fullmatch(r"[-\d.,]+", str(cells[row])) else ""
                )
                raise InputError(
                    f"{self.cell(row, column)} is not a number{hint}. Mend it, or leave it blank."
                )
        return np.array(values, float)

    def holds_dates(self, column: str) -> bool:
        """Whether a column is of dates rather than of plain times."""
        filled = [text for text in self.texts(column) if text.lower() not in MISSING]
        return 2 * sum(bool(nonlocal_terms(text)) for text in filled[:100]) > len(filled[:100])

    def dates(self, column: str, order: str | None = None) -> list[date | None]:
        """A column's dates, None where blank. One order of day and month must suit all, and only one."""
        if order not in (None, *ORDERS):
            raise InputError(f"{self.label}: date_order is {order!r}. {suggestion('', ORDERS)}")
        texts = self.texts(column)
        found = {text: nonlocal_terms(text) for text in dict.fromkeys(texts) if text.lower() not in MISSING}
        orders = list(ORDERS) if order is None else [order]
        for text, options in found.items():
            if not (fitting := [each for each in orders if each in options]):
                cause = f" in the order {' or '.join(orders)}" if options else ""
                raise InputError(
                    f"{self.cell(texts.index(text), column)} is not a date{cause}. Write it as 2020-02-24."
                )
            orders = fitting
        for text, options in found.items():
            if len(days := sorted({options[each] for each in orders})) > 1:
                raise InputError(
                    f"{self.cell(texts.index(text), column)} is ambiguous: it could be {days[0]} or "
                    f"{days[1]}. Set date_order to {' or '.join(map(repr, orders))}."
                )
        return [found[text][orders[0]] if text in found else None for text in texts]

    def cell(self, row: int, column: str) -> str:
        """How a message about one cell starts."""
        text = self.texts(column)[row][:60]
        return f"{self.label}, {self.row_word} {self.lines[row]}: {text!r} in column '{column}'"

    def _cells(self, column: str) -> list[Cell]:
        places = [n for n, name in enumerate(self.names) if name == column]
        places = places or [n for n, name in enumerate(self.names) if _plain(name) == _plain(column)]
        if not places:
            raise InputError(f"{self.label} has no column '{column}'. {suggestion(column, self.names)}")
        first, *others = ([row[n] if n < len(row) else "" for row in self.rows] for n in places)
        if any(other != first for other in others):
            raise InputError(f"{self.label} has {len(places)} columns named '{column}'. Rename all but one.")
        return first

    def _mark(self, column: str, texts: list[str], counts: bool, degrees: bool) -> str:
        if marks := proven_marks(texts):
            return max(marks)
        doubtful = next((text for text in texts if re.search(r"\d[.,]\d", text) and number(text, ".")), None)
        if doubtful is None:
            return "."
        written = "." if "." in doubtful else ","
        if degrees:
            return written
        marks = proven_marks(cell for row in self.rows[:1000] for cell in row if isinstance(cell, str))
        marks = marks or ({"."} if self.separator == "," and written == "." else set())
        if len(marks) == 1 and not (counts and written in marks):
            return marks.pop()
        raise InputError(
            f"{self.cell(self.texts(column).index(doubtful), column)} is ambiguous: it could be a fraction "
            'or thousands. Name the decimal mark, with decimal = "." or decimal = ",".'
        )


def read_table(
    file: Any, key: str, columns: Sequence[str] = (), *, sheet: str | None = None, decimal: str | None = None
) -> Table:
    """The table in a CSV or xlsx file. `columns` help to find its header, and its sheet."""
    name = label(file, key)
    if decimal not in (None, ".", ","):
        raise InputError(f'{key}.decimal must be "." or ",", not {decimal!r}.')
    sheets, separator = read_sheets(existing_path(file, key), sheet, name)
    sheets = {title: rows for title, rows in sheets.items() if rows}
    if not sheets:
        raise InputError(f"{name} is empty. Export it again.")
    fitting = [title for title, rows in sheets.items() if _naming(rows, columns) is not None]
    rows = sheets[chosen_layer(None, list(sheets), fitting, name, "sheet")]
    start = _naming(rows, columns)
    start = _first_full(rows) if start is None else start
    header = rows[start]
    body = _without_total([row for row in rows[start + 1 :] if not _is_note(row.cells, header.cells)])
    if not body:
        raise InputError(f"{name} has no rows under its header. Export it again.")
    for line, cells, _ in body:
        if separator and len(cells) > header.width:
            raise InputError(
                f"{name}, line {line}: there are {len(cells)} cells under {header.width} names. "
                f"Name every column, and quote cells that hold {separator!r}."
            )
    names = [(as_text(cell) or "").lstrip("# ") for cell in header.cells]
    return Table(name, names, [row.cells for row in body], [row.line for row in body], separator, decimal)


def code(value: Any) -> str:
    """A region's code or name in a form that survives spreadsheets: 001, 1 and 1.0 are the same."""
    text = unicodedata.normalize("NFKC", as_text(value) or "").casefold().replace("\u2019", "'")
    text = " ".join(text.split()).lstrip("'")
    return whole[1] if (whole := re.fullmatch(r"0*(\d+)(?:[.,]0{1,2})?", text)) else text


def _plain(name: Cell) -> str:
    return re.sub(r"[\s_#-]+", "", unicodedata.normalize("NFKC", as_text(name) or "").casefold())


def _naming(rows: list[Row], columns: Iterable[str]) -> int | None:
    """The first row that names all these columns. A title that is one of the names does not count."""
    wanted = set(map(_plain, columns))
    for place, (_, cells, _) in enumerate(rows[:_HEADER_WITHIN] if wanted else ()):
        if wanted <= set(map(_plain, cells)) and 2 * len(cells) > _usual_width(rows):
            return place
    return None


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells, _ in rows[: 2 * _HEADER_WITHIN])
    return max(widths, key=lambda width: (widths[width], width))


def _first_full(rows: list[Row]) -> int:
    """The first row as wide as most. A leading column of row numbers may have no name."""
    width = _usual_width(rows)
    full = (n for n, (_, cells, _) in enumerate(rows) if len(cells) >= width and "" not in cells[1:width])
    return next(full, 0)


def _is_note(cells: list[Cell], header: list[Cell]) -> bool:
    """Whether a row is a comment, the header again, or a lone sentence such as "Source: the census"."""
    first = str(cells[0])
    return cells == header or first.startswith("# ") or (len(cells) == 1 and len(header) > 2 and " " in first)


def _without_total(rows: list[Row]) -> list[Row]:
    """A last row of sums would count everybody twice. Where "Total" recurs, it is a category."""
    labels = [next(str(cell) for cell in row.cells if cell != "") for row in rows]
    totals = [place for place, text in enumerate(labels) if _TOTAL.fullmatch(text)]
    return rows[:-1] if totals == [len(rows) - 1] else rows
