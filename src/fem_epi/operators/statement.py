"""The words in which a model is stated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import ufl

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion

if TYPE_CHECKING:
    from fem_epi.operators.kernels.contact import Contact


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
    """A linear function of one compartment, which flows may use: scale * K * (weights . slots)."""

    of: str
    weights: Floats | None = None  # (slots,) or (slots, nodes); None sums the slots
    contact: Contact | None = None
    scale: Floats | float = 1.0


class Ageing(Protocol):
    """A compartment's age, held in slots that sum to its density."""

    @property
    def entry(self) -> Floats:
        """The share of newcomers that each slot gets."""

    @property
    def largest_step(self) -> float:
        """The longest stable explicit step, the same on every rank."""

    def rates(self, slots: Floats) -> Floats:
        """The change of an array (slots, nodes) by growing older and leaving. It is linear."""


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
