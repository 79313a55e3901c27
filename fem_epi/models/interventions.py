"""Changes to a model's coefficients for a time, and campaigns that move people between compartments."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fem_epi.calendar import Calendar, Time
from fem_epi.errors import InputError, non_negative, positive, suggestion
from fem_epi.fem.coefficients import Coefficients, Scaling
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.sampling import Values
from fem_epi.travel.network import Network

_TRANSFER = '{ source = "S", target = "V", share = 0.2 }'


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """What a campaign or a cull does at one moment: the `share` of a compartment leaves it.

    Args:
        source: The compartment that they leave, at every age alike.
        target: The compartment that they join, at age 0 if it has an age. Default: none, so that they die.
        share: From 0 to 1, of those who are in `source` at that moment.
    """

    source: str
    target: str | None = None
    share: float

    def __post_init__(self) -> None:
        if not isinstance(self.source, str) or not isinstance(self.target, str | None):
            raise InputError(f"transfer must name its compartments, as in {_TRANSFER}.")
        if self.source == self.target:
            raise InputError(f"transfer leads from {self.source} to itself. Change its source or its target.")
        if non_negative("transfer.share", self.share) > 1:
            raise InputError(f"transfer.share is {self.share:g}. Give a share from 0 to 1, not a percentage.")


@dataclass(frozen=True, kw_only=True)
class Intervention:
    """Multiply coefficients from `start` until `end`, or transfer people at `start` and `every` so often.

    Args:
        multiply: A factor for each coefficient or parameter, by its key. Those that overlap multiply.
            "travel" stands for all layers of travel, and a layer's name for that one. Default: none.
        transfer: A `Transfer`, or a dictionary of its arguments: a campaign or a cull. Default: none.
        start: A time or a date. Default: 0.
        end: The time or date from which it no longer acts. Default: never.
        every: The time between two transfers, in the model's unit. Default: there is only one.
        within: Polygons, or a file of them, to which it is confined. Of travel it takes the links that begin
            or end inside. Default: everywhere.
    """

    multiply: Mapping[str, float] = field(default_factory=dict)
    transfer: Transfer | None = None
    start: Time = 0.0
    end: Time | None = None
    every: float | None = None
    within: Any = None

    def __post_init__(self) -> None:
        given: Any = self.transfer
        if isinstance(given, Mapping):
            for name in given.keys() - (known := ("source", "target", "share")):
                raise InputError(f"transfer.{name} is not a known key. {suggestion(str(name), known)}")
            for name in sorted({"source", "share"} - given.keys()):
                raise InputError(f"transfer.{name} is missing. Write it like {_TRANSFER}.")
            object.__setattr__(self, "transfer", Transfer(**given))
        elif not isinstance(given, Transfer | None):
            raise InputError(f"transfer must be a table such as {_TRANSFER}, not {given!r:.60}.")

    def span(self, calendar: Calendar, key: str) -> tuple[float, float]:
        """Its start and its end as times, once it has been checked.

        Args:
            calendar: The date of time 0, and the unit of time.
            key: What messages call it, such as "interventions[0]".
        """
        start = calendar.time_of(self.start, f"{key}.start")
        end = math.inf if self.end is None else calendar.time_of(self.end, f"{key}.end")
        if end <= start:
            raise InputError(f"{key}.end is at time {end:g}, and its start at {start:g}. Make it later.")
        if not isinstance(self.multiply, Mapping) or not (self.multiply or self.transfer):
            raise InputError(
                f"{key}.multiply must name coefficients, as in {{ transmission = 0.5 }}. Or give a transfer."
            )
        if self.every is not None:
            positive(f"{key}.every", self.every)
            if self.multiply:
                raise InputError(
                    f"{key}.every repeats a transfer alone. Give multiply an intervention of its own."
                )
        elif self.end is not None and not self.multiply:
            raise InputError(f"{key} has an end, but a transfer happens at once. Add every, or remove end.")
        return start, end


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
        start, end = intervention.span(calendar, path)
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
                    share = share_covered(intervention.within, coefficient.nodes, f"{path}.within")
                    coefficient.scalings.append(Scaling(start, end, 1 + (factor - 1) * share))


def share_covered(within: Any, nodes: Nodes, key: str) -> Values:
    """Collective. The share of each node that these polygons cover; 1 without any."""
    if within is None:
        return 1.0
    from fem_epi.mapdata.regions import share_within

    return share_within(within, nodes, key)
