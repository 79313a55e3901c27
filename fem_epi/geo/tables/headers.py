"""Which row of a sheet is the header, and which rows under it are data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

from fem_epi.geo.formats.sheets import Cell, Row
from fem_epi.geo.layer import as_text

type NameFinder = Callable[[list[str]], Iterable[str]]  # those of some texts that are names

_HEADER_WITHIN = 100  # rows
_TOTAL = re.compile(r"(grand )?(total[es]?|totaal|sum|summe|(ins)?gesamt):?", re.IGNORECASE)
_TAG = re.compile(r"#[a-z]\w*(\s*\+\w+)*", re.IGNORECASE)  # of the Humanitarian Exchange Language


def plain_name(name: Cell) -> str:
    """A column's name without its case and spacing."""
    return re.sub(r"[\s_#-]+", "", unicodedata.normalize("NFKC", as_text(name) or "").casefold())


def row_naming(rows: list[Row], columns: Iterable[str]) -> int | None:
    """The first row that names all these columns. A title that is one of the names does not count."""
    wanted = set(map(plain_name, columns))
    for place, (_, cells, _) in enumerate(rows[:_HEADER_WITHIN] if wanted else ()):
        if wanted <= set(map(plain_name, cells)) and 2 * len(cells) > _usual_width(rows):
            return place
    return None


def first_full_row(rows: list[Row]) -> int:
    """The first row as wide as most. A leading column of row numbers may have no name."""
    width = _usual_width(rows)
    full = (n for n, (_, cells, _) in enumerate(rows) if len(cells) >= width and "" not in cells[1:width])
    return next(full, 0)


def data_rows(rows: list[Row], header: Row, names_among: NameFinder | None = None) -> list[Row]:
    """The rows under a header, without tags, notes and a last row of sums.

    A lone sentence such as "Source: the census" is a note, unless `names_among` finds it to be a name.
    """
    if rows and _describes_columns([str(cell) for cell in rows[0].cells if cell != ""]):
        rows = rows[1:]
    rows = [row for row in rows if row.cells != header.cells and not str(row.cells[0]).startswith("# ")]
    lone = [str(cells[0]) for _, cells, _ in rows if len(cells) == 1 and len(header.cells) > 2]
    sentences = [text for text in lone if " " in text]
    notes = set(sentences).difference(names_among(sentences) if names_among else ())
    return _without_total([row for row in rows if len(row.cells) > 1 or row.cells[0] not in notes])


def _describes_columns(texts: list[str]) -> bool:
    """Whether a row holds tags, the US census's long names ("Estimate!!Total") or units."""
    return all(map(_TAG.fullmatch, texts)) or any("!!" in text or text == "degrees_north" for text in texts)


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells, _ in rows[: 2 * _HEADER_WITHIN])
    return max(widths, key=lambda width: (widths[width], width))


def _without_total(rows: list[Row]) -> list[Row]:
    """A last row of sums would count everybody twice. Where "Total" recurs, it is a category."""

    def is_total(row: Row) -> bool:
        return bool(_TOTAL.fullmatch(next(str(cell) for cell in row.cells if cell != "")))

    return rows[:-1] if rows and is_total(rows[-1]) and not any(map(is_total, rows[:-1])) else rows
