"""The words in which a model is stated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import ufl

from fem_epi.arrays import Floats
from fem_epi.fem.operator import Operator
from fem_epi.fem.places import FIELD, Place


@dataclass(frozen=True)
class Unknown:
    """A compartment: a density per area, or on the roads per length.

    If it is `absorbed`, those whom its `Transport` takes to a wall are lost. Unless it `counts_people`, it is
    a field that a term keeps for the results, which no outbreak or campaign can change.
    """

    name: str
    place: Place = FIELD
    infected: bool = False
    absorbed: bool = False
    counts_people: bool = True


@dataclass(frozen=True)
class Flow:
    """People per area and time who pass from `source` to `target`; None is birth or death.

    `rate` is a UFL expression without derivatives. A flow out of a compartment that has an age only
    delivers: the `Ageing` takes the same people out of the age classes that they were in.

    With `place=ROADS` it is per length and time, and acts on the field's compartments beside the road.
    """

    source: str | None
    target: str | None
    rate: Any
    new_infections: bool = False
    place: Place = FIELD

    @property
    def label(self) -> str:
        """What messages call it."""
        return f"the flow from {self.source or 'birth'} to {self.target or 'death'}"


@dataclass(frozen=True)
class Transport:
    """A compartment's flux within its own place: drift X - diffusion grad X.

    Attributes:
        diffusion: A UFL scalar, or the four entries of a matrix, row after row. It may use the compartments
            `u` and `on.population`, which here stand for the densities themselves under either mixing.
        drift: A velocity's components. On a road, the component along it counts.
        key: What messages put before "diffusion", "drift" and "walls".
    """

    compartment: str
    diffusion: Any
    drift: Sequence[Any] = ()
    key: str = "model."


@dataclass(frozen=True)
class NonlocalTerm:
    """A linear function of one compartment, which flows may use: scale * operator(its sum over age).

    `by_age` weighs that sum: by INFECTIOUS, or by LEAVING for the people who leave per unit of time.
    It may also be `of` the population "N".
    """

    of: str
    by_age: str | None = None
    operator: Operator | None = None
    scale: Floats | float = 1.0


def positive_part(density: Any) -> Any:
    """For infection terms alone: a negative density would grow as fast as a positive one."""
    # In this order, UFL's derivative at zero is one, which the linearisation needs.
    return ufl.max_value(0.0, density)
