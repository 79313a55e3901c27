"""The numbers in cells of counts, some of which are hidden to protect the few people in them."""

import re

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.geo.tables.table import Table

_BELOW = re.compile(r"(?:<|less than|fewer than|under)\s*(\d{1,3})", re.IGNORECASE)
_AT_MOST = re.compile(r"(?:<=|=<|\u2264)\s*(\d{1,3})")
_BETWEEN = re.compile(r"(\d{1,2})\s*(?:-|\u2013|to|\.\.)\s*(\d{1,2})")
_WITHHELD = re.compile(
    r"\*+|[xcsnu]|nr|np|nn|n\.p\.|\[[a-z]{1,3}\]|\([a-z]\)|supp?r?(essed)?\.?|masked|redacted|missing|unknown",
    re.IGNORECASE,
)
_CODES = (-99, -999, -9999, -99999)  # mark missing cells, and are no corrections


def read_cells(table: Table, column: str, nodata: float | None) -> tuple[Floats, Floats]:
    """A column's counts, NaN where unknown; and the middle of the range of those hidden as "<5", else NaN."""
    counts = table.numbers(column, counts=True, blank=is_hidden)
    if len(endless := np.flatnonzero(np.abs(counts) > 1e15)):
        raise InputError(f"{table.cell(endless[0], column)} is no count of cases. Mend it, or set nodata.")
    counts[np.isin(counts, [*_CODES, np.nan if nodata is None else nodata])] = np.nan
    return counts, hidden_middles(table, column) if np.isnan(counts).any() else np.full(len(counts), np.nan)


def hidden_middles(table: Table, column: str) -> Floats:
    """The middle of the range of each count that is hidden as "<5" or "1-4"; NaN for the others."""
    texts, rows = table.levels(column)
    return np.array([_middle(text) for text in texts])[rows]


def is_hidden(text: str) -> bool:
    """Whether a cell's text stands for a count that is withheld."""
    return not text.isdigit() and bool(_WITHHELD.fullmatch(text) or not np.isnan(_middle(text)))


def _middle(text: str) -> float:
    if below := _BELOW.fullmatch(text):
        return max(int(below[1]) - 1, 0) / 2
    if at_most := _AT_MOST.fullmatch(text):
        return int(at_most[1]) / 2
    between = _BETWEEN.fullmatch(text)
    return (int(between[1]) + int(between[2])) / 2 if between else np.nan
