"""Files that are whole or absent, whenever the process is killed or the disk fills."""

import csv
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.version import FORMAT

_FLOATS = (float, np.floating)
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` if the block ends well."""
    draft = path.with_name(f".draft-{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of files, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a JSON file.

    With the format number. A number that is not finite becomes null."""
    with replacing(path) as draft:
        text = json.dumps(_plain({"format": FORMAT, **content}), indent=2, ensure_ascii=False)
        draft.write_text(text + "\n", encoding="utf-8")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file.

    In UTF-8. NaN and None are empty cells, and text cannot be taken for a formula."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def write_columns(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write a CSV file from columns of one length, by their titles."""
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def unguarded(cell: str) -> str:
    """A cell's text without the apostrophe that `write_csv` puts before a formula."""
    return cell[1:] if cell.startswith("'") and _guarded(cell[1:]) == cell else cell


def _cell(value: Any) -> Any:
    if isinstance(value, _FLOATS):
        return "" if math.isnan(value) else f"{value:.15g}"
    return _guarded(value) if isinstance(value, str) else value


@lru_cache(maxsize=20_000)  # a table repeats its names at every time
def _guarded(text: str) -> str:
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula and not _NUMBER.fullmatch(text) else text


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
