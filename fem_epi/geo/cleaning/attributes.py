"""Each road's class and other attributes, from the features of a file to the edges of a mesh."""

import re
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.geo.layer import Column, Layer, as_text, matching_name
from fem_epi.geo.road_classes import RANKED
from fem_epi.geo.segments import foot, lengths, samples
from fem_epi.geo.text import words_of

MAX_DISTINCT = (
    250  # a column with more values than this does not class roads, and is kept only if it names them
)
_NAMING = re.compile(r"(ref|name|number|route|label|\bnom|\bnome|nombre|numero|nummer|naam)\b")
_CLASS_COLUMNS = (
    "highway",
    "class",
    "road_class",
    "roadclass",
    "type",
    "road_type",
    "rttyp",
    "category",
    "kind",
)
_FAST_WORDS = ("motorway", "freeway", "interstate", "express", "autobahn", "autostrada", "autoroute", "major")
_CANDIDATES = 8


def grades_of(layer: Layer, line_lengths: Floats) -> Integers:
    """Each line's class as a number, with 0 for the most important.

    Classes that OpenStreetMap does not rank go by their words, and then the rarer one is the more important.
    """
    columns = (
        _coded(layer.columns[title])
        for name in _CLASS_COLUMNS
        if (title := matching_name(name, layer.columns))
    )
    values, codes = next(filter(None, columns), ([None], np.zeros(len(layer), np.int64)))
    totals = np.bincount(codes, line_lengths, len(values))

    def importance(code: int) -> tuple[int, bool, bool, float]:
        name = str(values[code]).lower()
        rank = RANKED.index(name) if name in RANKED else len(RANKED)
        plain = not any(word in name for word in _FAST_WORDS)
        return (
            rank if plain or name in RANKED else 0,
            plain,
            values[code] is None,
            float(f"{totals[code]:.4g}"),
        )

    return np.argsort(sorted(range(len(values)), key=importance))[codes]


def kinds_of(layer: Layer) -> tuple[list[dict[str, Any]], Integers]:
    """The distinct sets of attributes, in an order that does not depend on the file's; and each line's."""
    coded = {
        name: column
        for name in sorted(layer.columns)
        if (
            column := _coded(
                layer.columns[name], len(layer) if _NAMING.search(words_of(name)) else MAX_DISTINCT
            )
        )
    }
    kinds = np.zeros(len(layer), np.int64)
    for values, codes in coded.values():
        kinds = np.unique(kinds * len(values) + codes, return_inverse=True)[1]
    rows = np.unique(kinds, return_index=True)[1]
    return [{name: values[codes[row]] for name, (values, codes) in coded.items()} for row in rows], kinds


def _coded(column: Column, most: int = MAX_DISTINCT) -> tuple[list[Any], Integers] | None:
    """A column's distinct values in order, and each row's among them; None if there are over `most`."""
    items = [None if item != item else item for item in column.tolist()]
    if len(distinct := set(items)) > most:
        return None
    ordered = sorted(distinct, key=lambda item: (item is None, str(item)))
    numbers = {item: number for number, item in enumerate(ordered)}
    plain = [item if isinstance(item, int | float | str | None) else as_text(item) for item in ordered]
    return plain, np.array([numbers[item] for item in items], np.int64)


def off_the_ground(layer: Layer) -> Mask:
    """Which lines are tagged as bridges or tunnels."""
    tagged = np.zeros(len(layer), bool)
    for name in filter(None, (matching_name(tag, layer.columns) for tag in ("bridge", "tunnel"))):
        texts = ((as_text(value) or "").lower() for value in layer.columns[name].tolist())
        tagged |= [text not in ("", "no", "f", "false", "0") for text in texts]
    return tagged


def nearest_kinds(
    places: Floats,
    grades: Integers,
    sources: Floats,
    source_grades: Integers,
    kinds: Integers,
    spacing: float,
) -> Integers:
    """For each place on a cleaned road, the kind of the nearest source segment of the same grade."""
    nearest = np.zeros(len(places), np.int64)
    low, high = (
        places.min(axis=0, initial=np.inf) - 8 * spacing,
        places.max(axis=0, initial=-np.inf) + 8 * spacing,
    )
    about = ((sources.max(axis=1) >= low) & (sources.min(axis=1) <= high)).all(axis=1) & (
        lengths(sources) > 0
    )
    for grade in np.unique(grades):
        asked, rows = grades == grade, np.flatnonzero(about & (source_grades == grade))
        if len(np.unique(kinds[rows])) == 1:
            nearest[asked] = kinds[rows[0]]
            continue
        # Sorted, so that the choice between lines that coincide does not depend on the file's order.
        ends = np.sort(sources[rows] @ [1, 1j], axis=1)
        order = np.lexsort((kinds[rows], ends[:, 1], ends[:, 0]))
        ends, rows = np.stack([ends.real, ends.imag], axis=-1)[order], rows[order]
        dots, segment = samples(ends, spacing)
        nearby = np.sort(
            segment[KDTree(dots).query(places[asked], range(1, min(_CANDIDATES, len(dots)) + 1))[1]]
        )
        distance = foot(places[asked].repeat(nearby.shape[1], axis=0), ends[nearby.ravel()])[1]
        nearest[asked] = kinds[
            rows[nearby[np.arange(len(nearby)), distance.reshape(nearby.shape).argmin(axis=1)]]
        ]
    return nearest
