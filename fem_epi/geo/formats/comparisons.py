"""Conditions that compare a column of text with a number, as OpenStreetMap's `maxspeed >= 90` does."""

import math
import re

import numpy as np

from fem_epi.errors import warn
from fem_epi.geo.layer import Column, matching_name

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)|\w+|[<>!=]+|\S""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ORDERINGS = ("<", "<=", ">", ">=", "BETWEEN")
_EQUALITIES = ("=", "<>", "!=", "IN")
_KM_PER_HOUR = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}


def with_numbers(where: str, columns: dict[str, Column], name: str) -> tuple[str, dict[str, Column]]:
    """The condition and its columns, with a numeric twin in place of each text that it uses as a number."""
    matches = list(_TOKEN.finditer(where))
    tokens = [match[0] for match in matches]
    twins: dict[str, Column] = {}
    for place, token in enumerate(tokens):
        title = matching_name(token.strip('"'), columns)
        if title is None or columns[title].dtype != object:
            continue
        operator, operands = _comparison(tokens, place)
        if not operands or not all(_NUMBER.fullmatch(tokens[at].strip("'")) for at in operands):
            continue
        quoted = tokens[operands[0]].startswith("'")
        texts = set(columns[title].tolist()) - {None, ""}
        numbers = {text: _number(text, title) for text in texts}
        unread = sorted(text for text, number in numbers.items() if math.isnan(number))
        # In the order of texts '130' comes before '90'. Quoted codes and dates are still texts.
        if quoted and (operator not in _ORDERINGS or len(unread) == len(texts)):
            continue
        twin = f"number_of_column_{list(columns).index(title)}"
        if unread and twin not in twins:
            warn(
                f"{name}: where compares '{title}' with a number, so the rows that hold "
                f"{', '.join(map(repr, unread[:5]))} there do not meet it. To keep them, add "
                f"OR {token} = '{unread[0]}'."
            )
        twins[twin] = np.array([numbers.get(text, math.nan) for text in columns[title].tolist()], float)
        tokens[place] = twin
        for at in operands:
            tokens[at] = tokens[at].strip("'")
    gaps = _TOKEN.split(where)
    return "".join(gap + token for gap, token in zip(gaps, [*tokens, ""], strict=True)), columns | twins


def _comparison(tokens: list[str], place: int) -> tuple[str, list[int]]:
    """The operator beside the column at this place, and the places of what it is compared with."""
    words = [token.upper() for token in tokens] + [""] * 6
    at = place + 1 + (words[place + 1] == "NOT")
    if words[at] == "IN" and ")" in words[at:]:
        return "IN", list(range(at + 2, words.index(")", at), 2))
    if words[at] in _ORDERINGS + _EQUALITIES:
        operands = [at + 1, at + 3] if words[at] == "BETWEEN" else [at + 1]
        return words[at], operands if operands[-1] < len(tokens) else []
    if place > 1 and words[place - 1] in _ORDERINGS + _EQUALITIES:
        return words[place - 1], [place - 2]
    return "", []


def _number(text: str, title: str) -> float:
    """NaN if it is none. A speed limit is in km/h, and "none" is above any."""
    text, is_speed = str(text).strip().lower(), title.lower().startswith("maxspeed")
    if (match := _NUMBER.match(text)) is None:
        return math.inf if is_speed and text == "none" else math.nan
    unit = text[match.end() :].strip()
    return float(match[0]) * (_KM_PER_HOUR.get(unit, math.nan) if is_speed or not unit else math.nan)
