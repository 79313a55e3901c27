"""Changes to a model's coefficients for a time."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fem_epi.calendar import Time, time_of
from fem_epi.errors import InputError, non_negative, suggestion, warn
from fem_epi.fem.coefficients import CoefficientSpec, Medium, Scaling
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import Values


@dataclass(frozen=True, kw_only=True)
class Intervention:
    """Multiply coefficients, by their keys, from `start` until `end`: everywhere, or `within` polygons.

    Interventions that overlap multiply.
    """

    multiply: Mapping[str, float]
    start: Time = 0.0
    end: Time | None = None
    within: Any = None


def apply_interventions(
    interventions: Sequence[Intervention],
    given: Mapping[str, CoefficientSpec],
    medium: Medium,
    date: dt.date | None,
) -> None:
    """Collective. Give the medium's coefficients their factors."""
    called: dict[str, list[str]] = {}
    for key, each in given.items():
        for name in {key, *each.aliases}:
            called.setdefault(name, []).append(key)
    for row, intervention in enumerate(interventions):
        path = f"interventions[{row}]"
        start = time_of(intervention.start, date, f"{path}.start")
        end = math.inf if intervention.end is None else time_of(intervention.end, date, f"{path}.end")
        if end <= start:
            raise InputError(f"{path}.end is at time {end:g}, and its start at {start:g}. Make it later.")
        if not isinstance(intervention.multiply, Mapping) or not intervention.multiply:
            raise InputError(f"{path}.multiply must name coefficients, as in {{ transmission = 0.5 }}.")
        for name, number in intervention.multiply.items():
            if name not in called:
                raise InputError(
                    f"{path}.multiply.{name} is no coefficient. {suggestion(name, sorted(called))}"
                )
            factor = non_negative(f"{path}.multiply.{name}", number)
            for key in called[name]:
                if sampled := medium.coefficients.get(key):
                    share = _share(intervention.within, sampled.nodes, f"{path}.within")
                    sampled.scalings.append(Scaling(start, end, 1 + (factor - 1) * share))


def _share(within: Any, nodes: Nodes, key: str) -> Values:
    if within is None:
        return 1.0
    from fem_epi.mapdata.regions import share_within

    share = share_within(within, nodes, key)
    if not nodes.integrate(share) > 0:
        warn(f"{key} covers no {'road' if nodes.place is ROADS else 'land'}, so it changes nothing there.")
    return share
