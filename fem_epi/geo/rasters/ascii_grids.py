"""Esri ASCII grids, checked for what GDAL lets pass: it reads any word as 0, and ignores surplus cells."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fem_epi.errors import InputError

_HEADER = re.compile(
    rb"(?:\s*(?:ncols|nrows|[xy]llc(?:orner|enter)|cellsize|d[xy]|byteorder|nodata\w*)\s+\S+)*", re.IGNORECASE
)
_NUMERIC = b"0123456789.,+-eE \t\r\n"
# As R, GRASS, NumPy and old Windows programs write a missing cell.
_MISSING = re.compile(rb"(?<!\S)(?:n/?a|[+-]?nan|null|none|[*.-]|-?1\.#(?:qnan|ind)\d*)(?!\S)", re.IGNORECASE)
_READABLE = re.compile(rb"nan|[+-]?(?:inf(?:inity)?|1\.#inf\d*)", re.IGNORECASE)
_GROUPED = re.compile(rb",\d{3}[.,]\d|\.\d{3},\d")  # GDAL stops at the second mark
_BLOCK = 1 << 22  # bytes


def stage_ascii_grid(source: Path, target: Path, name: str) -> None:
    """Link the grid, or copy it with `nan` for each word that marks a missing cell."""
    with source.open("rb") as stream:
        head = stream.read(4096)
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    header = next(_HEADER.finditer(head, start))
    words = header[0].lower().split()
    stated = dict(zip(words[::2], words[1::2], strict=True))
    cells, plain = 0, not start and not _MISSING.search(header[0])
    for block in _blocks(source, header.end()):
        text = np.frombuffer(b" " + block + b" ", np.uint8)
        filled = text > ord(" ")
        firsts = filled[1:-1] & ~filled[:-2]
        cells += int(np.count_nonzero(firsts))
        plain &= not np.isin(text[1:-1][firsts & ~filled[2:]], list(b".-")).any()
        if b"," in block and (grouped := _GROUPED.search(block)):
            raise InputError(
                f"{name} holds a number with grouped digits, near {grouped[0].decode()!r}. Write it plainly."
            )
        if block.translate(None, _NUMERIC):
            plain &= not _marks(block, name)
    columns, rows = (int(stated.get(key, 0)) for key in (b"ncols", b"nrows"))
    if cells != columns * rows:
        raise InputError(
            f"{name} is damaged: its header promises {rows:,} rows of {columns:,} cells, and it holds "
            f"{cells:,} values between spaces. Export or download it again."
        )
    if plain:
        target.symlink_to(source)
        return
    with target.open("wb") as copy:
        copy.writelines(_MISSING.sub(b"nan", block) for block in _blocks(source, start))


def _marks(block: bytes, name: str) -> set[bytes]:
    """The words for a missing cell that GDAL would misread. Any other word is refused."""
    words = {word for word in set(block.split()) if word.translate(None, _NUMERIC)}
    marks = {word for word in words if not _READABLE.fullmatch(word)}
    if others := sorted(word for word in marks if not _MISSING.fullmatch(word)):
        raise InputError(
            f"{name} holds {others[0][:20].decode('latin-1')!r}, which is not a number. "
            "If it marks missing cells, write NA in its place."
        )
    return marks


def _blocks(path: Path, start: int) -> Iterator[bytes]:
    """Whole lines from an offset on, without the mark that ends a file in DOS."""
    with path.open("rb") as stream:
        stream.seek(start)
        while block := (stream.read(_BLOCK) + stream.readline()).rstrip(b"\x1a\x00"):
            yield block
