"""Text files as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable

from fem_epi.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, name: str) -> str:
    """A file's text, without a byte-order mark and with plain line ends.

    Text that is not Unicode is taken to be Windows-1252, which leaves numbers and codes right in
    any other encoding based on ASCII.
    """
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        # DOS ends a file with Ctrl-Z, and some exports pad it with zeros.
        text = text.lstrip("\ufeff").rstrip("\x1a\x00")
        if "\x00" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name} is not a text file, or is cut short. Save it as UTF-8.")


def without_accents(text: str) -> str:
    """The text with é as e, and so on."""
    if text.isascii():
        return text
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter)
    )


def words_of(name: str) -> str:
    """A column's or file's name as lower-case words: "newCases_7d" gives "new cases 7 d"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_accents(name))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def examples(texts: Iterable[str], most: int = 6) -> str:
    """The first few of these texts, for a message."""
    listed = [text[:40] or "(blank)" for text in texts]
    return ", ".join(listed[:most]) + (", ..." if len(listed) > most else "")


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252", "latin-1")
