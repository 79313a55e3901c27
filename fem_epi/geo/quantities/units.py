"""Whether a file's unit, or its name, says that its people are counted otherwise than they are read."""

import re

from fem_epi.errors import InputError, warn
from fem_epi.geo.text import words_of

_PER_KM2 = re.compile(r"\b(km 2|km|sqkm|kilomet\w+)\b")
_PER_OTHER_AREA = re.compile(r"\b(ha|pph|hectares?|m 2|acres?|miles?|sqmi|met(er|re)s?)\b")
_DENSITY = re.compile(r"\b(dens|densit\w*|popdens\w*|dichte|densidad\w*|pd|pph|per (sq )?km)\b")
_COUNT = re.compile(r"\b(counts?|ppp|per (pixel|cell)|number of)\b")
_SCALED = re.compile(r"\b(thousands?|000 s|ths|tsd|millions?|miles de|milliers|migliaia)\b")
_MULTIPLE = re.compile(r"\b(1[ ,.]?000|1e\+?0?[36]\b|10(\^|\*\*)[36]\b)", re.IGNORECASE)


def check_unit(unit: str, title: str, name: str, *, counts: bool, unit_cells: bool = False) -> None:
    """Refuse a declared `unit` that is not the one read, and doubt a file's or column's `title`.

    `counts` says that the numbers are read as head counts, and not as people per square kilometre.
    """
    declared, named = words_of(unit), words_of(title)
    per_area = bool(re.search(r"/|\bper\b|-2|\u207b", unit)) and not _COUNT.search(declared)
    # In "people per 1000 m cell" the number is no multiple.
    if _SCALED.search(f"{declared} {named}") or _MULTIPLE.search(re.split(r"/|\bper\b", unit)[0]):
        warn(
            f"{name} seems to count in thousands or millions, and was read as single people. Multiply it out."
        )
    if (
        per_area and not _PER_KM2.search(declared) and _PER_OTHER_AREA.search(declared)
    ) or "pph" in named.split():
        read = "head counts" if counts else "people per square kilometre"
        warn(f"{name} seems to hold people per hectare or another area, and was read as {read}. Convert it.")
    elif unit_cells:
        return
    elif counts and per_area and _PER_KM2.search(declared):
        raise InputError(
            f"{name} has the unit '{unit[:60]}', so it holds no head counts. Set density = true."
        )
    elif counts and _DENSITY.search(named) and not _COUNT.search(f"{declared} {named}"):
        warn(
            f"{name} is named like a density, and was read as head counts. If it is one, set density = true."
        )
    elif not counts and not per_area and _COUNT.search(f"{declared} {named}") and not _DENSITY.search(named):
        warn(f"{name} seems to hold head counts, and was read as a density. If so, remove density = true.")
