"""Numbers as they are written in tables: either decimal mark, and digits grouped or not."""

import math
import re
from collections.abc import Iterable

import numpy as np

from fem_epi.arrays import Floats, Mask

MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "\\n"}
    | {"na", "n/a", "#n/a", "<na>", "n.a.", "n.d.", "nan", "null", "none"}
)
FILL = 1e20  # the least of the huge numbers with which climate models fill missing cells
# Statistical offices flag a value as provisional or estimated, or hang a footnote on it.
_FLAG = re.compile(r"(?<=[\d:])(?: [bcdefnpsuz]{1,3}| ?\*{1,3}| ?[\u2020\u2021]| ?\[\w{1,8}\]| ?\([a-z]\))$")
_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans({"\u2212": "-", "\u2019": " ", "'": " ", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_PLAIN |= {0xFEE0 + ord(sign): sign for sign in "0123456789.,-"}  # typed in full width, as in Japan


def _pattern(mark: str) -> re.Pattern[str]:
    group = f"[ {_OTHER[mark]}]"
    # India groups by twos above the thousands.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?![\d,])"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER}


def number(text: str, mark: str) -> float | None:
    """The value of `text` if `mark` is the decimal mark; NaN if it is blank, None if it is no number."""
    if text.isascii() and text.isdigit() and len(text) < 100:
        return float(text)
    text = _FLAG.sub("", text)
    if text.lower() in MISSING:
        return math.nan
    text = text.translate(_PLAIN)
    if not _PATTERNS[mark].fullmatch(text) or text.count(mark) > 1:
        return None
    value = float(text.replace(" ", "").replace(_OTHER[mark], "").replace(mark, "."))
    return value if math.isfinite(value) else None


def blank_nodata(values: Floats, nodata: float | None) -> None:
    """Put NaN in place of the user's `nodata`, which a file may hold in single precision."""
    if nodata is not None:
        values[np.isclose(values, nodata, rtol=1e-7, atol=0)] = np.nan


def marks_missing(values: Floats) -> Mask:
    """Where values that may be negative are the usual codes for a missing one, such as -9999."""
    codes = (-99.9, -99.99, -999, -999.9, -9999, -9999.9, -32767, -32768, -99999, -999999)
    return (values <= 1 - 2**31) | (values >= FILL) | np.isin(np.round(values, 2), codes)


def proven_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these texts need. 1,234 proves none, and 1,5 proves the comma."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in _OTHER if number(text, mark) is not None]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks
