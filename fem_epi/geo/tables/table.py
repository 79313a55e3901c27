"""Tables as people save them. What could be read in two ways is refused, with the key that settles it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError, suggestion
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.sheets import Cell, read_sheets
from fem_epi.geo.formats.workbooks import NO_SAVED_VALUE
from fem_epi.geo.layer import as_text
from fem_epi.geo.sources import existing_path, label
from fem_epi.geo.tables.dates import ORDERS, possible_dates
from fem_epi.geo.tables.headers import NameFinder, data_rows, first_full_row, plain_name, row_naming
from fem_epi.geo.tables.numerals import MISSING, number, proven_marks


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
        titles = {plain_name(title): title for title in reversed(self.names)}
        return next((titles[name] for name in map(plain_name, names) if name in titles), None)

    def title(self, column: str) -> str:
        """A column's name as the table writes it."""
        if (title := self.find(column)) is None:
            raise InputError(f"{self.label} has no column '{column}'. {suggestion(column, self.names)}")
        return title

    def take(self, chosen: Mask) -> Self:
        """These rows alone."""
        kept = np.flatnonzero(chosen).tolist()
        return replace(self, rows=[self.rows[row] for row in kept], lines=[self.lines[row] for row in kept])

    def cells(self, column: str) -> list[Cell]:
        """A column as it is stored: text, or the numbers and dates of a format that has them."""
        places = [n for n, name in enumerate(self.names) if name == column]
        if not places:
            wanted = plain_name(self.title(column))
            places = [n for n, name in enumerate(self.names) if plain_name(name) == wanted]
        first, *others = ([row[n] if n < len(row) else "" for row in self.rows] for n in places)
        if any(other != first for other in others):
            raise InputError(f"{self.label} has {len(places)} columns named '{column}'. Rename all but one.")
        return first

    def texts(self, column: str) -> list[str]:
        """A column as it is written."""
        return [cell if type(cell) is str else as_text(cell) or "" for cell in self.cells(column)]

    def levels(self, column: str) -> tuple[list[str], Integers]:
        """A column's distinct texts in the order of their first rows, and which of them each row has."""
        places: dict[str, int] = {}
        rows = [places.setdefault(text, len(places)) for text in self.texts(column)]
        return list(places), np.array(rows, int)

    def numbers(
        self,
        column: str,
        *,
        counts: bool = False,
        degrees: bool = False,
        blank: Callable[[str], object] | None = None,
    ) -> Floats:
        """A column's numbers, NaN where blank. `counts` are seldom fractions; `degrees` never thousands.

        `blank` says which other texts to take as blank.
        """
        cells = self.cells(column)
        texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
        mark = self.decimal or self._mark(column, list(texts), counts, degrees)
        known = {text: np.nan if blank and blank(text) else number(text, mark) for text in texts}
        values = [known[cell] if isinstance(cell, str) else cell for cell in cells]
        for row, value in enumerate(values):
            if value is None and cells[row] == NO_SAVED_VALUE:
                raise InputError(
                    f"{self.label}, line {self.lines[row]}: column '{column}' holds {NO_SAVED_VALUE}. Open "
                    "the workbook in a spreadsheet and save it, so that its formulas are calculated."
                )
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
        return 2 * sum(bool(possible_dates(text)) for text in filled[:100]) > len(filled[:100])

    def dates(self, column: str, order: str | None = None) -> list[date | None]:
        """A column's dates, None where blank. One order of day and month must suit all, and only one."""
        if order not in (None, *ORDERS):
            raise InputError(f"{self.label}: date_order is {order!r}. {suggestion('', ORDERS)}")
        texts = self.texts(column)
        meanings = {
            text: possible_dates(text, order) for text in dict.fromkeys(texts) if text.lower() not in MISSING
        }
        orders = list(ORDERS) if order is None else [order]
        for text, options in meanings.items():
            if not (fitting := [candidate for candidate in orders if candidate in options]):
                cause = f" in the order {' or '.join(orders)}" if options else ""
                raise InputError(
                    f"{self.cell(texts.index(text), column)} is not a date{cause}. Write it as 2020-02-24."
                )
            orders = fitting
        for text, options in meanings.items():
            if len(days := sorted({options[candidate] for candidate in orders})) > 1:
                raise InputError(
                    f"{self.cell(texts.index(text), column)} is ambiguous: it could be {days[0]} or "
                    f"{days[1]}. Set date_order to {' or '.join(map(repr, orders))}."
                )
        return [meanings[text][orders[0]] if text in meanings else None for text in texts]

    def cell(self, row: int, column: str) -> str:
        """How a message about one cell starts."""
        text = self.texts(column)[row][:60]
        return f"{self.label}, {self.row_word} {self.lines[row]}: {text!r} in column '{column}'"

    def refuse_conflicts(self, key_column: str, keys: Integers, values: np.ndarray, column: str) -> None:
        """Refuse two rows that have one of the `keys`, from `key_column`, and differ in their `values`."""
        _, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
        for row in np.flatnonzero(values != values[firsts[rows]]).tolist():
            raise InputError(
                f"{self.cell(row, column)} contradicts {self.row_word} {self.lines[firsts[rows[row]]]}, "
                f"also about {self.texts(key_column)[row][:60]!r}. Keep one, or choose rows with where."
            )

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
    file: Any,
    key: str,
    columns: Sequence[str] = (),
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    otherwise: Sequence[Sequence[str]] = (),
    names_among: NameFinder | None = None,
) -> Table:
    """The table in a file. `columns` help to find its header and its sheet, or else those of `otherwise`.

    `names_among` tells a row that holds nothing but a name, such as "New York", from a footnote.
    """
    name = label(file, key)
    if decimal not in (None, ".", ","):
        raise InputError(f'{key}.decimal must be "." or ",", not {decimal!r}.')
    sheets = {
        title: page for title, page in read_sheets(existing_path(file, key), sheet, name).items() if page.rows
    }
    if not sheets:
        raise InputError(f"{name} is empty. Export it again.")
    for wanted in (columns, *otherwise):
        starts = {
            title: row for title in sheets if (row := row_naming(sheets[title].rows, wanted)) is not None
        }
        if starts:
            break
    title = chosen_layer(None, list(sheets), list(starts), name, "sheet")
    rows, separator, row_word = sheets[title]
    start = starts[title] if starts else first_full_row(rows)
    header = rows[start]
    if not (body := data_rows(rows[start + 1 :], header, names_among)):
        raise InputError(f"{name} has no rows under its header. Export it again.")
    for line, cells, _ in body:
        if separator and len(cells) > header.width:
            raise InputError(
                f"{name}, line {line}: there are {len(cells)} cells under {header.width} names. "
                f"Name every column, and quote cells that hold {separator!r}."
            )
    names = [(as_text(cell) or "").lstrip("# ") for cell in header.cells]
    return Table(
        name, names, [row.cells for row in body], [row.line for row in body], separator, decimal, row_word
    )


def code(value: Any) -> str:
    """A region's code or name in a form that survives spreadsheets: 001, 1 and 1.0 are the same."""
    text = unicodedata.normalize("NFKC", as_text(value) or "").casefold().replace("\u2019", "'")
    text = " ".join(text.split()).lstrip("'")
    if round_number := re.fullmatch(r"([1-9])e\+(\d\d)", text):  # as R writes 100000
        return round_number[1] + "0" * int(round_number[2])
    # The US census puts the kind of area before its code, as in 0500000US01001.
    return whole[1] if (whole := re.fullmatch(r"(?:\d{7}us)?0*(\d+)(?:[.,]0{1,2})?", text)) else text
