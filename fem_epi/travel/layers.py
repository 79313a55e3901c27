"""Layers of travel, as a user states them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fem_epi.errors import InputError, non_negative
from fem_epi.fem.sampling import Coefficient
from fem_epi.geo.sources import Source, is_path

if TYPE_CHECKING:
    from fem_epi.geo.tables.flow_tables import FlowTable
    from fem_epi.mapdata.regions import Regions

MAX_POWER = 20


@dataclass(frozen=True, kw_only=True)
class Gravity:
    """Flows from the places' people N and the distances d between their centres of population.

        F_ab = k N_a N_b / d_ab^power,   with k such that sum F_ab = rate sum N_a

    Attributes:
        rate: Trips per person and unit of time; for commuting, the share of the people who commute.
        power: How fast flows fall with distance. Default: 2.
    """

    rate: float
    power: float = 2.0

    def __post_init__(self) -> None:
        non_negative("rate", self.rate)
        if non_negative("power", self.power) > MAX_POWER:
            raise InputError(f"power is {self.power:g}; the limit is {MAX_POWER}. Usual values are 1 to 3.")


@dataclass(frozen=True, kw_only=True)
class TravelLayer:
    """What trips and commuting share: places, and the flows between them."""

    places: Regions | Source
    flows: FlowTable | str | os.PathLike[str] | None = None
    gravity: Gravity | None = None
    scale: Coefficient = 1.0
    name: str | None = None

    def __post_init__(self) -> None:
        from fem_epi.geo.tables.flow_tables import FlowTable

        if (self.flows is None) == (self.gravity is None):
            raise InputError("a layer of travel needs either flows or gravity. Give one of them.")
        if not (self.flows is None or isinstance(self.flows, FlowTable) or is_path(self.flows)):
            raise InputError(f"flows must be a file or a fem_epi.FlowTable, not {self.flows!r:.60}.")
        if not isinstance(self.gravity, Gravity | None):
            raise InputError(f"gravity must be a fem_epi.Gravity, not {self.gravity!r:.60}.")
        if not (self.name is None or (isinstance(self.name, str) and self.name.strip())):
            raise InputError(f'name must be text, such as "rail", not {self.name!r:.60}.')
        if isinstance(self.scale, int | float):
            non_negative("scale", self.scale)


@dataclass(frozen=True, kw_only=True)
class Trips(TravelLayer):
    """Travellers leave from everywhere in their place a, and arrive where people live. They keep their age.

        X_t = ... - X sum_b F_ab / N_a + (N / N_a) sum_b F_ba X_b / N_b

    N is the initial population density, and N_a and X_a are head counts in place a.

    Attributes:
        places: Polygons, or points that each take the land nearest to them: `Regions`, or their file.
        flows: F_ab, in people per unit of time: a `FlowTable`, or the file of a square table.
        gravity: A `Gravity` model, in place of `flows`.
        scale: A factor on every flow: a number, a formula in `t` and parameters, or a `TimeSeries`.
            Default: 1.
        name: What interventions may call this layer, beside "travel". Default: none.
        compartments: The names of those who travel. Default: the infected on the land.
    """

    compartments: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        names = self.compartments
        if names is not None and not (
            isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)
        ):
            raise InputError(f'compartments must list those who travel, as in ["E", "I"], not {names!r:.60}.')


@dataclass(frozen=True, kw_only=True)
class Commuting(TravelLayer):
    """Commuters make some of their contacts in other places. Nobody moves house.

    In place a, every flow of new infections reads each infected compartment I as

        (1 - sum_b c_ab) I + N sum_b c_ab I_b / N_b,   c_ab = away (F_ab + F_ba) / N_a

    N is the initial population density, and N_a and I_a are head counts in place a.

    Attributes:
        places: Polygons, or points that each take the land nearest to them: `Regions`, or their file.
        flows: F_ab, the people who live in a and work in b: a `FlowTable`, or the file of a square table.
        gravity: A `Gravity` model, in place of `flows`.
        scale: A factor on every flow: a number, a formula in `t` and parameters, or a `TimeSeries`.
            Default: 1.
        name: What interventions may call this layer, beside "travel". Default: none.
        away: The share of a commuter's contacts that are made away from home. Default: 1/3.
    """

    away: float = 1 / 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if non_negative("away", self.away) > 1:
            raise InputError(
                f"away is {self.away:g}, but it is a share of contacts. Keep it between 0 and 1."
            )
