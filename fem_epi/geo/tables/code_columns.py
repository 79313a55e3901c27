"""What a spreadsheet does to a column of regions' codes: it merges their cells, or rounds them."""

import re
from collections.abc import Iterable

import numpy as np

from fem_epi.errors import InputError


def filled_down(texts: list[str], notes: list[str]) -> list[str]:
    """A spreadsheet's merged cells name a region on the first of its rows alone."""
    named = [text for text in texts if text]
    if not texts[0] or texts[-1] or 2 * len(named) > len(texts) or len(set(named)) < len(named):
        return texts
    notes.append("Each region is named once, and the rows with no region under it were taken to be its own.")
    return [named[place - 1] for place in np.cumsum([bool(text) for text in texts]).tolist()]


def refuse_rounded(unmatched: Iterable[str], source: str) -> None:
    """Refuse codes such as 3.60610E+11 among those that match no region. `source` starts the message."""
    for text in unmatched:
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d\d", text):
            raise InputError(
                f"{source} holds '{text}', a long code that a spreadsheet has rounded. Go back to the "
                "original file, or import that column as text."
            )
