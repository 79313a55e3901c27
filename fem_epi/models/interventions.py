"""Changes to a model's coefficients for a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fem_epi.calendar import Calendar, Time
from fem_epi.errors import InputError, non_negative, suggestion
from fem_epi.fem.coefficients import Coefficients, Scaling
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.sampling import Values
from fem_epi.travel.network import Network


@dataclass(frozen=True, kw_only=True)
class Intervention:
    """Multiply coefficients, by their keys, from `start` until `end`: everywhere, or `within` polygons.

    Interventions that overlap multiply. "travel" stands for all layers of travel and a layer's name for that
    one; `within` then takes the links that begin or end inside.
    """

    multiply: Mapping[str, float]
    start: Time = 0.0
    end: Time | None = None
    within: Any = None


def apply_interventions(
    interventions: Sequence[Intervention],
    coefficients: Coefficients,
    calendar: Calendar,
    networks: Mapping[str, Network],
) -> None:
    """Collective. Give the coefficients their factors. `networks` has the layer of each travel scale."""
    called = coefficients.names
    for row, intervention in enumerate(interventions):
        path = f"interventions[{row}]"
        start = calendar.time_of(intervention.start, f"{path}.start")
        end = math.inf if intervention.end is None else calendar.time_of(intervention.end, f"{path}.end")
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
                if key in networks and intervention.within is not None:
                    networks[key].scale_within(
                        Scaling(start, end, factor), intervention.within, f"{path}.within"
                    )
                elif coefficient := coefficients.get(key):
                    share = _share(intervention.within, coefficient.nodes, f"{path}.within")
                    coefficient.scalings.append(Scaling(start, end, 1 + (factor - 1) * share))


def _share(within: Any, nodes: Nodes, key: str) -> Values:
    if within is None:
        return 1.0
    from fem_epi.mapdata.regions import share_within

    return share_within(within, nodes, key)
