"""What happens at one moment. The time loop ends a step there, and the state or the rates jump."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.integral_term import IntegralTerm
from fem_epi.fem.layout import Blocks
from fem_epi.models.statement import Flow
from fem_epi.system.flows import Flows

SAME_TIME = 1e-12  # times that differ by less than this share are one


@dataclass(frozen=True, eq=False)
class Event:
    """A jump at `time`. The base class leaves the state alone, and so marks a jump in the rates."""

    time: float

    @property
    def people_added(self) -> float:
        """The people whom it brings in from outside. An event that removes some counts them in BORN."""
        return 0.0

    @property
    def changes(self) -> Collection[str]:
        """The blocks of the state that it changes."""
        return ()

    def apply(self, state: Blocks) -> None:
        """Collective. Change the state in place."""

    def apply_transpose(self, adjoint: Blocks) -> None:
        """Collective. Apply the transpose of `apply`'s Jacobian in place."""


@dataclass(frozen=True, eq=False)
class Introduction(Event):
    """An outbreak: `people` join a compartment at this density, shared among its age classes."""

    compartment: str
    density: Floats
    people: float
    age_shares: Floats | float = 1.0

    @property
    def people_added(self) -> float:
        return self.people

    @property
    def changes(self) -> Collection[str]:
        return (self.compartment,)

    def apply(self, state: Blocks) -> None:
        state[self.compartment][:] += np.outer(self.age_shares, self.density)


class Settling(Event):
    """The infections that a `term` has left pending happen. Its transpose is that of the latest `apply`."""

    def __init__(self, time: float, term: IntegralTerm) -> None:
        super().__init__(time)
        self._term = term
        self._transpose: Callable[[Blocks], None]

    @property
    def changes(self) -> Collection[str]:
        return self._term.changes

    def apply(self, state: Blocks) -> None:
        self._transpose = self._term.settling_transpose(self.time, state)
        self._term.settle(self.time, state)

    def apply_transpose(self, adjoint: Blocks) -> None:
        self._transpose(adjoint)


@dataclass(frozen=True, eq=False)
class Release(Event):
    """A cohort reaches the maximal age all at once, and leaves its `age_class` by a `flow`."""

    compartment: str
    age_class: int
    flow: Flow
    flows: Flows

    @property
    def changes(self) -> Collection[str]:
        return (self.compartment, *(name for name, _ in self.flows.ends(self.flow)))

    def apply(self, state: Blocks) -> None:
        cohort = state[self.compartment][self.age_class]
        self.flows.deliver(self.flow, cohort.copy(), state)
        cohort[:] = 0.0

    def apply_transpose(self, adjoint: Blocks) -> None:
        adjoint[self.compartment][self.age_class] = self.flows.deliver_transpose(self.flow, adjoint)


def in_order(events: Sequence[Event]) -> list[Event]:
    """Sorted by time. Those whose times differ only by rounding stay in the order given."""
    moments, moment = dict[float, float](), -np.inf
    for time in sorted({event.time for event in events}):
        if time > moment * (1 + SAME_TIME):
            moment = time
        moments[time] = moment
    return sorted(events, key=lambda event: moments[event.time])
