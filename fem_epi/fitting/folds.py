"""The blocks of regions that a fit leaves out in turn."""

import os
from dataclasses import KW_ONLY, dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError
from fem_epi.geo.tables.conditions import rows_where
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.numerals import MISSING
from fem_epi.geo.tables.table import code, read_table
from fem_epi.geo.text import examples

KEY = "fit.folds"


@dataclass(frozen=True)
class Folds:
    """A table that puts each observed region into one of your own blocks.

    Attributes:
        file: The table: CSV, a workbook or Parquet. It may be that of the observations.
        region: The column of the regions' ids, or else their names. Default: "region".
        column: The column of the blocks' names or numbers. Default: "fold".
        where: An OGR SQL condition that chooses rows. Default: all rows.
        sheet: A workbook's sheet, or a file in an archive. Default: the one that has the columns.
    """

    file: str | os.PathLike[str]
    region: str = "region"
    column: str = "fold"
    _: KW_ONLY
    where: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("region", "column", "where", "sheet"):
            value = getattr(self, name)
            if not isinstance(value, str) and (value is not None or name in ("region", "column")):
                raise InputError(f"{KEY}.{name} must be text in quotes, not {value!r:.60}.")


def read_folds(source: Folds, index: RegionIndex, regions: Integers) -> list[str]:
    """The name of the block of each of these regions of `index`."""
    columns = (source.region, source.column)
    table = read_table(source.file, KEY, columns, sheet=source.sheet, otherwise=[columns[:1], columns[1:]])
    table = rows_where(table, source.where)
    places = index.of_rows(table, source.region, [])
    needed = np.isin(places, regions)
    table, places = table.take(needed), places[needed]
    texts = table.texts(source.column)
    for row in (row for row, text in enumerate(texts) if text.lower() in MISSING):
        raise InputError(f"{table.cell(row, source.column)} names no block. Give every observed region one.")
    # 1 and 1.0 are one block, and so are North and north.
    spellings: dict[str, str] = {}
    names = [spellings.setdefault(code(text), code(text) if code(text).isdigit() else text) for text in texts]
    table.refuse_conflicts(source.region, places, np.array(names), source.column)
    blocks = dict(zip(places.tolist(), names, strict=True))
    if missing := [index.ids[region] for region in regions if region not in blocks]:
        raise InputError(
            f"{table.label} has no row for {len(missing)} of the observed regions: {examples(missing)}. "
            "Give each a block."
        )
    if len(spellings) < 2:
        raise InputError(f"{table.label}: column '{source.column}' holds one block. Give two or more.")
    return [blocks[region] for region in regions]


def spatial_blocks(centres: Floats, count: int) -> Integers:
    """For each region, one of `count` compact blocks of nearly equal numbers, by cutting the longer side."""
    blocks = np.zeros(len(centres), np.int64)
    if count > 1:
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        half = count // 2
        first, second = np.split(order, [round(len(order) * half / count)])
        blocks[first] = spatial_blocks(centres[first], half)
        blocks[second] = half + spatial_blocks(centres[second], count - half)
    return blocks
