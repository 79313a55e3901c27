"""What GDAL silently gets wrong in a Shapefile: parts that are cut short, and the text's encoding."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

from fem_epi.errors import InputError, warn

_WESTERN = re.compile(r"(CP|WINDOWS-?)?1252|(ISO)?[-_ ]?8859-?15?|LATIN-?1|(US-)?ASCII|SYSTEM|ANSI|")
_WESTERN_DRIVERS = (0, 3, 0x57, 0x58, 0x59)  # dBASE's codes for no language, and for Windows-1252
_STRAY_BYTES = re.compile("[\udc80-\udcff]")
_BLOCK = 1 << 23


def refuse_if_cut_short(path: Path, name: str) -> None:
    """Check the sizes that the parts declare, and that they are of one Shapefile."""
    table, index = path.with_suffix(".dbf"), path.with_suffix(".shx")
    if not index.is_file():
        raise InputError(f"{name} has no .shx file beside it. Copy all parts of the Shapefile.")
    for part in filter(Path.is_file, (path, index, table)):
        head = _head(part)
        records, start, length = struct.unpack_from("<IHH", head, 4)
        declared = start + records * length if part == table else 2 * int.from_bytes(head[24:28])
        if part.stat().st_size < declared:
            raise InputError(f"{name} is cut short, in its {part.suffix} file. Copy or download it again.")
        if part == table and records != (shapes := (2 * int.from_bytes(_head(index)[24:28]) - 100) // 8):
            raise InputError(
                f"{name} has {shapes:,} shapes and {records:,} rows in its .dbf file, so they do not belong "
                "together. Was the .dbf edited in a spreadsheet? Export the layer again."
            )


def settle_encoding(path: Path, name: str) -> None:
    """Replace the link to the .cpg file with a file that names the encoding which the text really has."""
    table, page = path.with_suffix(".dbf"), path.with_suffix(".cpg")
    if not table.is_file():
        return
    declared = (
        page.read_bytes()[:80].replace(b"\x00", b"").decode("ascii", "ignore") if page.is_file() else ""
    )
    declared = declared.strip().upper().removeprefix("ANSI ")
    characters = strays = runs = 0
    for block in _texts(table):
        if not block.isascii():
            text = block.decode("utf-8", "surrogateescape")
            strays += (count := len(_STRAY_BYTES.findall(text)))
            characters += len(text) - len(text.encode("ascii", "ignore")) - count
            runs += len(re.findall(rb"[\x80-\xff]{4}", block))
    claims_utf8 = declared in ("UTF-8", "UTF8", "65001")
    western = _WESTERN.fullmatch(declared) and (declared or _head(table)[29] in _WESTERN_DRIVERS)
    if characters + strays == 0 or (
        characters >= strays * (1 if claims_utf8 else 4) and (claims_utf8 or western)
    ):
        declared = "UTF-8"
        if strays:
            _blank_cut_characters(table)
    elif claims_utf8 or western:
        if 8 * runs > characters + strays:
            warn(
                f"{name}: its text is neither UTF-8 nor western European, so names will be garbled. "
                "Write the code page, such as 1251 or 936, in a .cpg file beside it."
            )
        declared = "8859-15" if declared.endswith("15") else "1252"
    page.unlink(missing_ok=True)
    if declared:
        page.write_text(declared)


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(32).ljust(32, b"\xff")


def _texts(table: Path) -> Iterator[bytes]:
    """The columns' names, padded to the header's length, and then whole records in blocks."""
    start, length = struct.unpack_from("<HH", _head(table), 8)
    with table.open("rb") as stream:
        header = stream.read(start)
        names = (header[at : at + 11].partition(b"\x00")[0].ljust(32) for at in range(32, start - 32, 32))
        yield b"".join(names)
        while block := stream.read(max(length, 1) * (_BLOCK // max(length, 1) + 1)):
            yield block


def _blank_cut_characters(table: Path) -> None:
    """Replace the link with a copy, without the half characters that the end of a field leaves."""
    draft = table.with_suffix(".draft")
    with table.open("rb") as stream, draft.open("wb") as copy:
        header = bytearray(stream.read(struct.unpack_from("<H", _head(table), 8)[0]))
        for at in range(32, len(header) - 32, 32):
            header[at : at + 11] = header[at : at + 11].decode("utf-8", "ignore").encode().ljust(11, b"\x00")
        copy.write(header)
        blocks = _texts(table)
        next(blocks)
        for block in blocks:
            copy.write(_STRAY_BYTES.sub(" ", block.decode("utf-8", "surrogateescape")).encode())
    draft.replace(table)
