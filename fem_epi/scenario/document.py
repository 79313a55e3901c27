"""A scenario file as plain tables: read, changed by --set, and with its paths made absolute."""

import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fem_epi.errors import InputError
from fem_epi.geo.sources import with_slashes
from fem_epi.geo.text import decode_text
from fem_epi.keys import MAX_DEPTH, Steps, leaves, split_path, with_value
from fem_epi.version import FORMAT, VERSION

type Table = dict[str, Any]

MAX_BYTES = 1_000_000
# tomllib needs memory quadratic in the number of a key's parts.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")
_DATA_FILE = re.compile(
    r"\.(tiff?|asc|bil|flt|vrt|nc4?|csv|tsv|txt|xls[xm]?|ods|dbf|(geo)?parquet|feather|(geo|topo)?json|gpkg|shp|"
    r"gdb|km[lz]|gml|fgb|zip|tar|t?gz|bz2|xz|zst)$",
    re.IGNORECASE,
)
_BARE_PATH = re.compile(
    r"domain\.(region|roads)|interventions\.\d+\.within|output\.regions|fit\.observations"
    r"|travel\.\d+\.(places|flows)"
)
_FILE_KEYS = ("file", "table")
_SLIPS = {
    r"[\u2018\u2019\u201c\u201d]": 'Use straight quotes: ".',
    r"[\u00a0\u202f\u200b\ufeff]": "It holds an invisible character. Type it again.",
    r'"[^"]*\\': "In double quotes a backslash is an escape. Write paths with /, or use single quotes.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"=\s*-?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
    r"=\s*\d+[/.]\d+[/.]\d+": "Write dates like 2020-02-24.",
    r"\{[^}]*$": "A table in braces must stay on one line.",
    r"""=\s*(?!true|false)[^\s\d"'\[{+-]""": "Put text and formulas in quotes.",
}


def read_document(path: Path, settings: Sequence[str] = ()) -> Table:
    """The tables of a scenario file, after each `table.key=VALUE` of `settings`."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        cure = "Give a scenario file; `fem-epi init map FOLDER` writes one."
        raise InputError(f"cannot be read ({error.strerror}). {cure}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES:,} bytes, which is the limit. Keep data in files of their own.")
    document = parse(decode_text(data, "this"))
    for setting in settings:
        document = _with_setting(document, setting)
    if (number := document.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"format is {number!r}, but fem-epi {VERSION} reads format {FORMAT}. Upgrade it.")
    return _located(document, path.absolute().parent)


def parse(text: str) -> Table:
    """TOML text as tables."""
    too_deep = InputError(f"is nested more than {MAX_DEPTH} deep, which is the limit.")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}.{_advice(text, str(error))}") from None
    for steps, value in leaves(document):
        if isinstance(value, int) and abs(value) >= 2**63:
            raise InputError(f"{'.'.join(steps)} is too large for a whole number. Write it like 1e20.")
    return document


def input_files(document: Table) -> Iterator[tuple[Steps, str]]:
    """Each file that a scenario names, with its key."""
    for steps, value in leaves(document):
        if isinstance(value, str) and (_names_file(steps) or _BARE_PATH.fullmatch(".".join(steps))):
            yield steps, value


def _names_file(steps: Steps) -> bool:
    """Whether a key is that of a file, or of one of its tiles."""
    return steps[-1] in _FILE_KEYS or (steps[-2:-1] == ("file",) and steps[-1].isdigit())


def _advice(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:120]
    if "overwrite" in complaint or "twice" in complaint:
        cure = "Give each key and each table once."
    else:
        cure = next((cure for slip, cure in _SLIPS.items() if re.search(slip, line)), "")
    return f"\n    {line}\n{cure}".rstrip()


def _with_setting(document: Table, setting: str) -> Table:
    path, _, text = (part.strip() for part in setting.partition("="))
    if not text:
        raise InputError(f"--set {setting} gives no value. Write it like --set model.transmission=0.5.")
    try:
        changed: Table = with_value(document, split_path(path), _setting_value(text))
    except InputError as error:
        raise InputError(f"--set {path}: {error}") from None
    return changed


def _setting_value(text: str) -> Any:
    if text == "none":
        return None
    try:
        return parse(f"value = {text}")["value"]
    except InputError:
        if text[0] in "[{\"'":
            raise
    try:
        return float(text)
    except ValueError:
        return text  # the shell has taken its quotes


def _located(document: Table, folder: Path) -> Table:
    for steps, value in list(leaves(document)):
        coefficient = steps[0] in ("model", "initial") and not _names_file(steps)
        if coefficient and isinstance(value, str) and _DATA_FILE.search(value):
            document = with_value(document, steps, {"file": value})
    for steps, name in list(input_files(document)):
        if not name.strip() or "\0" in name:
            raise InputError(f"{'.'.join(steps)} is {name!r}. Give the path of a file.")
        if "://" not in name:
            document = with_value(document, steps, _absolute(name, folder))
    return document


def _absolute(name: str, folder: Path) -> str:
    # os.path, as pathlib raises on "~nobody" and on overlong names.
    spellings = [folder / os.path.expanduser(text) for text in (name, with_slashes(name))]  # noqa: PTH111
    path = next(filter(os.path.exists, spellings), spellings[1])
    return str(Path(os.path.realpath(path.parent), path.name))
