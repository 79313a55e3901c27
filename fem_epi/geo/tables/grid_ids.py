"""The cells of Europe's statistical grids, whose ids stand in place of coordinates."""

import re

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.geo.tables.table import Table

_LONG = re.compile(r"(?:[A-Z]{2}_)?CRS(\d{4,5})RES(\d+)(k?m)N(\d+)E(\d+)", re.IGNORECASE)
# The short form drops the zeros that end the side in metres: 1kmN2998E4328 and 100mN29981E43282.
_SHORT = re.compile(r"([1-9]\d*)(k?m)(?:N(\d+)E(\d+)|E(\d+)N(\d+))", re.IGNORECASE)


def grid_centres(table: Table) -> tuple[Floats, str] | None:
    """The middle of each row's cell, NaN if it has none, and their CRS; None if no column holds such ids."""
    firsts = (
        name
        for row in table.rows[:20]
        for name, cell in zip(table.names, row, strict=False)
        if _cell(str(cell))
    )
    if (column := next(firsts, None)) is None:
        return None
    cells = [_cell(text) for text in table.texts(column)]
    if len(systems := {cell[0] for cell in cells if cell}) > 1:
        raise InputError(f"{table.label}: '{column}' holds cells of several grids. Choose one with where.")
    return np.array([cell[2:] if cell else (np.nan, np.nan) for cell in cells]), f"EPSG:{systems.pop()}"


def _cell(text: str) -> tuple[int, int, float, float] | None:
    """The EPSG code, the side in metres, and the middle. An id names the lower left corner."""
    if long := _LONG.fullmatch(text):
        side = int(long[2]) * (1000 if len(long[3]) == 2 else 1)
        return int(long[1]), side, int(long[5]) + side / 2, int(long[4]) + side / 2
    if short := _SHORT.fullmatch(text):
        side = int(short[1]) * (1000 if len(short[2]) == 2 else 1)
        scale = side // int(str(side).rstrip("0"))
        east, north = int(short[4] or short[5]), int(short[3] or short[6])
        return 3035, side, east * scale + side / 2, north * scale + side / 2
    return None
