"""Tables whose columns have names and types of their own: Parquet, Arrow, JSON records and dBase."""

import json
import re
import struct
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.formats.workbooks import SMALLER, Lines
from fem_epi.geo.text import decode_text

_TOTALS = ("total", "total_count", "nhits", "numberMatched", "totalFeatures")  # rows that a server has


def read_arrow(data: bytes, name: str) -> Lines:
    """A Parquet or Feather file, without its columns of bytes or lists. Nothing but `data` is read."""
    import pyarrow
    from pyarrow import feather, parquet, types

    try:
        if data.startswith(b"PAR1"):
            file = parquet.ParquetFile(pyarrow.BufferReader(data))
            about = file.metadata
            limits.enforce(about.num_rows * about.num_columns, limits.TABLE_CELLS, "cells", name, SMALLER)
            size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
            limits.enforce(size, limits.TEXT_BYTES, "bytes once unpacked", name, SMALLER)
            table = file.read(use_threads=False)
        else:
            table = feather.read_table(pyarrow.BufferReader(data), use_threads=False)
            limits.enforce(table.num_rows * table.num_columns, limits.TABLE_CELLS, "cells", name, SMALLER)
        skipped = (types.is_nested, types.is_binary, types.is_large_binary)
        kept = [n for n, field in enumerate(table.schema) if not any(test(field.type) for test in skipped)]
        table = table.select(kept)
        batches = (
            zip(*(part.to_pylist() for part in batch.columns), strict=True)
            for batch in table.to_batches(10_000)
        )
        yield from _numbered(table.column_names, chain.from_iterable(batches))
    except InputError:
        raise
    except (pyarrow.ArrowException, OverflowError, ValueError) as error:
        raise InputError(f"{name} is damaged or cut short ({str(error)[:150]}). Download it again.") from None


def read_json(text: str, name: str) -> Lines:
    """A list of objects, one on each line or as a web service wraps it."""
    try:
        lines = text.strip().split("\n")
        one_a_line = len(lines) > 1 and all(re.fullmatch(r"\s*(\{.*\})?\s*", line) for line in lines[:2])
        records = [json.loads(line) for line in lines if line.strip()] if one_a_line else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not whole JSON ({str(error)[:100]}). Download it again.") from None
    if isinstance(records, dict):
        records = records["result"] if isinstance(records.get("result"), dict) else records  # from CKAN
        if records.get("exceededTransferLimit"):
            raise InputError(
                f"{name} is incomplete: the server sent only its first rows. Download all of it."
            )
        lists = [value for value in records.values() if isinstance(value, list)]
        total = next((records[key] for key in _TOTALS if type(records.get(key)) is int), 0)
        records = records.get("features") or records.get("records") or (lists[0] if len(lists) == 1 else None)
        if isinstance(records, list) and total > len(records):
            raise InputError(
                f"{name} is incomplete: it holds only {len(records):,} of its {total:,} rows. "
                "Download them all."
            )
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{name} is JSON, but not a list of records. Save it as CSV.")
    inner = (record.get("attributes") or record.get("properties") for record in records)
    records = [
        part if isinstance(part, dict) else record for part, record in zip(inner, records, strict=True)
    ]
    names = list(dict.fromkeys(title for record in records for title in record))
    limits.enforce(len(names) * len(records), limits.TABLE_CELLS, "cells", name, SMALLER)
    return _numbered(names, ([record.get(title) for title in names] for record in records))


def read_dbase(data: bytes, name: str) -> Lines:
    """A .dbf file alone. GDAL is not asked, as it would open the files beside it too."""
    count, start, length = struct.unpack_from("<IHH", data.ljust(12), 4)
    fields, offset = [], 1
    for at in range(32, min(start, len(data)) - 32, 32):
        if data[at] == 0x0D:
            break
        fields.append((data[at : at + 11].split(b"\0")[0], chr(data[at + 11]), offset, data[at + 16]))
        offset += data[at + 16]
    if not fields or offset != length or len(data) < start + count * length:
        raise InputError(f"{name} is damaged or cut short. Copy or download it again.")
    limits.enforce(count * len(fields), limits.TABLE_CELLS, "cells", name, SMALLER)

    def value(raw: bytes, kind: str) -> str | float:
        if kind in "NF" and re.fullmatch(rb" *-?\d*\.\d+([eE][-+]?\d+)? *", raw):
            return float(raw)
        return (
            "" if kind not in "CNFDL" or raw.startswith(b"*") else decode_text(raw.replace(b"\0", b""), name)
        )

    records = (data[at : at + length] for at in range(start, start + count * length, length))
    rows = (
        [value(record[at : at + size], kind) for _, kind, at, size in fields]
        for record in records
        if not record.startswith(b"*")  # deleted
    )
    return _numbered([decode_text(title, name) for title, *_ in fields], rows)


def _numbered(names: Sequence[str], rows: Iterable[Iterable[Any]]) -> Lines:
    return enumerate(chain([names], rows))
