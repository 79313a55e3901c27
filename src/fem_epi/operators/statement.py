"""The words in which a model is stated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import ufl

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion

if TYPE_CHECKING:
    from fem_epi.operators.ages.profile import AgeProfile
    from fem_epi.operators.kernels.contact import Contact
    from fem_epi.operators.points import Points

INFECTIOUS = "infectious"
LEAVING = "leaving"


@dataclass(frozen=True)
class Unknown:
    """A compartment: a density per area, or with `on_road` per length."""

    name: str
    on_road: bool = False
    infected: bool = False


@dataclass(frozen=True)
class Flow:
    """People per area and time who pass from `source` to `target`; None is birth or death.

    `rate` is a UFL expression without derivatives. A flow out of a compartment that has an age only
    delivers: the `Ageing` takes the same people out of the slots that they were in.
    """

    source: str | None
    target: str | None
    rate: Any
    new_infections: bool = False


@dataclass(frozen=True)
class Reading:
    """A linear function of one compartment, which flows may use: scale * K * (its sum over age).

    `by_age` weighs that sum: by INFECTIOUS, or by LEAVING for the people who leave per unit of time.
    """

    of: str
    by_age: str | None = None
    contact: Contact | None = None
    scale: Floats | float = 1.0


class Ageing(Protocol):
    """A compartment's age, held in slots that sum to its density. It follows the medium's time.

    Slots are arrays (slots, nodes), where one column stands for all nodes. Everything is collective.
    """

    @property
    def entry(self) -> Floats:
        """The share of a flow that each slot gets."""

    @property
    def largest_step(self) -> float:
        """The longest stable explicit step."""

    def rates(self, slots: Floats) -> Floats:
        """The change by growing older and leaving. It is linear."""

    def weights(self, by_age: str | None) -> Floats:
        """A reading's weight on each slot."""

    def start(self, density: Floats | float) -> Floats:
        """The slots at time 0, which hold this density."""

    def newcomers(self, time: float) -> Floats:
        """The share that each slot gets of an outbreak at this time."""

    def switches(self) -> list[float]:
        """The times at which its rates jump, or it releases people."""

    def release(self, time: float, slots: Floats) -> Floats:
        """Take out and return those who have reached the maximal age all at once."""

    def doubt(self) -> str | None:
        """Why the slots no longer suit the medium, if so."""

    def observe(self, slots: Floats, points: Points) -> Floats:
        """A row for each point, from which `profile` works on any one rank."""

    def profile(self, time: float, observed: Floats, ages: Floats | None) -> AgeProfile:
        """People by age at one point."""


class Fields(Mapping[str, Any]):
    """UFL symbols by name: `u.I` is `u["I"]`."""

    def __init__(self, symbols: Mapping[str, Any]) -> None:
        self._symbols = dict(symbols)

    def __getitem__(self, name: str) -> Any:
        return self._symbols[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._symbols:
            raise InputError(f"model uses the unknown compartment '{name}'. {suggestion(name, self)}")
        return self._symbols[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._symbols)

    def __len__(self) -> int:
        return len(self._symbols)


def positive_part(density: Any) -> Any:
    """For infection terms alone: a negative density would grow as fast as a positive one."""
    # In this order, UFL's derivative at zero is one, which the linearisation needs.
    return ufl.max_value(0.0, density)
