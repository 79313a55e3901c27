"""A road coefficient that depends on the road's class."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, non_negative, suggestion, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD
from fem_epi.geo.layer import as_text, matching_name


@dataclass(frozen=True)
class ByClass:
    """A coefficient of the roads with one value for each class of road.

    Case does not matter. A class such as "motorway_link" that is not listed takes "motorway"'s number.

    Attributes:
        by: The roads' attribute that holds the class, such as "highway".
        values: The coefficient, in its own unit, for each class.
        default: The coefficient for classes that are not listed. Default: none, so all must be listed.
    """

    by: str
    values: Mapping[str, float] | Mapping[int, float] | Mapping[str | int, float]
    default: float | None = None

    def on_cells(self, nodes: Nodes, key: str) -> Floats:
        """Look up the coefficient along the roads. Collective.

        Args:
            nodes: The roads' nodes.
            key: The scenario key that messages name.

        Returns:
            The value on each road cell that this rank owns.
        """
        roads = nodes.domain.roads
        if roads is None or nodes.place is FIELD:
            raise InputError(f"{key} is not a coefficient of the roads, so it has no classes. Give a number.")
        if not (isinstance(self.by, str) and isinstance(self.values, Mapping)):
            raise InputError(f'{key} must be like {{ by = "highway", values = {{ motorway = 2e4 }} }}.')
        columns = list(dict.fromkeys(name for row in roads.attributes for name in row))
        if (column := matching_name(self.by, columns)) is None:
            raise InputError(
                f"{key}.by: the roads have no attribute '{self.by}'. {suggestion(self.by, columns)}"
            )
        kinds = roads.kinds[: len(nodes.cells)]
        used = np.unique(np.concatenate(nodes.comm.allgather(np.unique(kinds))))
        numbers = self._numbers([_plain(roads.attributes[kind].get(column)) for kind in used], key)
        return np.array(numbers, float)[np.searchsorted(used, kinds)]

    def _numbers(self, classes: list[str], key: str) -> list[float]:
        given = {
            _plain(name): non_negative(f"{key}.values.{name}", value) for name, value in self.values.items()
        }
        listed = [name if name in given else name.removesuffix("_link") for name in classes]
        present = sorted(set(classes) - {""})
        unused = [name for name in given if name not in listed]
        if len(unused) == len(given):
            raise InputError(f"{key}.values names no class of these roads. {suggestion('', present)}")
        for name in unused:
            warn(f"{key}.values.{name} applies to no road. {suggestion(name, present)}")
        if self.default is not None:
            return [given.get(name, non_negative(f"{key}.default", self.default)) for name in listed]
        if missing := sorted({name or "(none)" for name in listed if name not in given}):
            raise InputError(
                f"{key}.values has no number for {', '.join(missing[:30])}. Add them, or a default."
            )
        return [given[name] for name in listed]


def _plain(value: Any) -> str:
    return (as_text(value) or "").strip().casefold()
