"""OpenStreetMap's `highway` values, and the choice among them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_epi.errors import InputError, suggestion, warn
from fem_epi.geo.layer import Layer, as_text, matching_name, objects

MAIN = tuple(
    kind + link
    for kind in ("motorway", "trunk", "primary", "secondary", "tertiary")
    for link in ("", "_link")
)
MINOR = ("unclassified", "residential", "living_street", "service", "road", "busway", "pedestrian", "track")
PATHS = ("cycleway", "bridleway", "footway", "path", "steps")
RANKED = MAIN + MINOR + PATHS
ROAD_TAGS = ("highway", "bridge", "tunnel", "ref", "name", "maxspeed", "lanes", "surface", "toll", "oneway")
NOT_ROADS = ("proposed", "planned", "construction", "abandoned", "razed", "platform", "services", "rest_area")


@dataclass(frozen=True)
class Classes:
    """The classes to keep."""

    names: tuple[str, ...] | None  # None for every road that exists
    given: bool

    @classmethod
    def of(cls, classes: str | Sequence[str] | None, key: str) -> "Classes":
        """What a source's `classes` means."""
        if classes is None:
            return cls(MAIN, given=False)
        names = (classes,) if isinstance(classes, str) else tuple(classes)
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(f'{key}.classes must be "all", or a list such as ["motorway", "trunk"].')
        names = tuple(name.strip().lower() for name in names)
        return cls(None if "all" in names else names, given=True)

    def best(self, value: str | None) -> str | None:
        """The highest kept class in a `highway` value, which lists several where ways were merged."""
        kept = [
            name
            for name in _listed(value)
            if (name not in NOT_ROADS if self.names is None else name in self.names)
        ]
        return min(kept, key=lambda name: RANKED.index(name) if name in RANKED else len(RANKED), default=None)


def of_classes(layer: Layer, classes: Classes, name: str) -> Layer:
    """The roads of the chosen classes, each with one class in the column `highway`."""
    # Geofabrik's Shapefiles call the column fclass.
    title = matching_name("highway", layer.columns) or matching_name("fclass", layer.columns)
    values = [as_text(value) for value in layer.columns[title].tolist()] if title else []
    distinct = Counter(values)
    present = list(dict.fromkeys(kind for value, _ in distinct.most_common() for kind in _listed(value)))
    if not set(present) & {*RANKED, *(classes.names or ())}:
        if classes.given and classes.names is not None:
            raise InputError(
                f"{name} has no highway column with those classes. Select its roads with where. "
                + suggestion("", layer.columns)
            )
        return layer
    best = {value: classes.best(value) for value in distinct}
    if not any(best.values()):
        raise InputError(
            f"{name} has no road of the classes {', '.join(classes.names or ())}. "
            f'Set classes = "all", or list some of: {", ".join(present[:30])}.'
        )
    for unknown in sorted(set(classes.names or ()) - {*present, *RANKED}):
        warn(f"{name} has no road of the class '{unknown}'. {suggestion(unknown, RANKED)}")
    column = objects([best[value] for value in values])
    others = {other: values for other, values in layer.columns.items() if other.casefold() != "highway"}
    classed = replace(layer, columns={"highway": column} | others)
    return classed.keep(np.array([value is not None for value in column]), "dropped_by_class")


def _listed(value: str | None) -> list[str]:
    """The classes in "primary", "primary;trunk" or OSMnx's "['primary', 'trunk']"."""
    names = (part.strip("[]'\" ").lower() for part in (value or "").replace(",", ";").split(";"))
    return [name for name in names if name]
