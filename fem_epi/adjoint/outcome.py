"""The outcome J: the infections by the end, everywhere or in some regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.fem.term import INFECTIONS
from fem_epi.geo.layer import as_text
from fem_epi.parallel import total
from fem_epi.system.system import System

_TAIL = 1e-6  # the share of all infections below which an outcome lies far ahead of the front


@dataclass(frozen=True)
class Outcome:
    """A weighted sum of the cumulative infections at the nodes. Everything here is collective.

    Attributes:
        regions: The name of each region that counts, by id; empty if all the land does.
        weights: The area that each node has in them.
    """

    system: System
    regions: dict[str, str]
    weights: Floats

    @classmethod
    def of(cls, system: System, ids: Sequence[str] | None, regions: Any) -> Outcome:
        """For these `ids` among `regions`, or without ids for all the land."""
        if ids is None:
            return cls(system, {}, system.field.weights)
        known = regions.weights(system.field)
        names = dict(zip(known.ids, known.names, strict=True))
        for region in ids:
            if region not in names:
                named = [key for key, name in names.items() if name.casefold() == region.casefold()]
                advice = f"Give its id, '{named[0]}'." if named else suggestion(region, names)
                raise InputError(f"sensitivity.regions has {region!r:.80}, no id of output.regions. {advice}")
        weights = system.field.collect(np.isin(known.ids, ids).astype(float) @ known.matrix)
        if not total(system.comm, weights) > 0:
            raise InputError("sensitivity.regions lie outside the domain. Choose others.")
        return cls(system, {region: names[region] for region in ids}, weights)

    def __call__(self, state: Floats) -> float:
        return total(self.system.comm, self.weights * self.system.layout.views(state)[INFECTIONS][0])

    def gradient(self) -> Floats:
        """Its derivative by a state."""
        gradient = np.zeros(self.system.layout.size)
        self.system.layout.views(gradient)[INFECTIONS][0] = self.weights
        return gradient

    def checked(self, state: Floats) -> float:
        """Its value at the end, which must be above zero to have an elasticity."""
        value, everywhere = self(state), self.system.head_counts(state)[INFECTIONS]
        if not value > 0:
            where = "in sensitivity.regions" if self.regions else "at all"
            raise InputError(
                f"Nobody is infected {where} by time.end, so no elasticity exists. Check initial.outbreaks, "
                "or raise time.end."
            )
        if value < _TAIL * everywhere:
            warn(
                f"sensitivity.regions hold only {value / everywhere:.1g} of all infections. So far ahead of "
                "the front, results depend strongly on the mesh: compare with a smaller domain.size."
            )
        return value


def region_ids(given: object, regions: Any) -> list[str] | None:
    """`sensitivity.regions` as distinct ids in text."""
    if given is None:
        return None
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if not listed or not all(isinstance(region, str | int | np.integer) for region in listed):
        raise InputError(f'sensitivity.regions must be a list of ids, such as ["east"], not {given!r:.60}.')
    if regions is None:
        raise InputError("sensitivity.regions lists ids of output.regions, which is missing. Add it.")
    return list(dict.fromkeys((as_text(region) or "").strip() for region in listed))
