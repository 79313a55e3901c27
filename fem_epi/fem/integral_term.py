"""A term of an integral equation, which fixes how many have been infected, and not how fast."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable

from fem_epi.fem.layout import Blocks
from fem_epi.fem.term import Coupling, Term


class IntegralTerm(Term):
    """Its new infections stay pending in the state that is stepped, and its rates allow for them.

    So what it is given may jump, and needs no derivative in time. Settling moves those people to their
    compartment, and changes nothing that follows. Observers and other events see only settled states.

    Attributes:
        blocks: Fields of its own that the state must carry. They start at zero.
        settling_keys: The coefficients for which the adjoint cannot give a derivative.
    """

    blocks: Collection[str]
    settling_keys: Collection[str]

    @abstractmethod
    def settle(self, time: float, state: Blocks) -> None:
        """Settle a state in place."""

    @abstractmethod
    def settling_transpose(self, time: float, state: Blocks) -> Callable[[Blocks], None]:
        """A function that applies in place the transpose of the Jacobian of `settle` at this state."""

    @abstractmethod
    def linearise_settled(self, time: float, state: Blocks) -> Iterable[Coupling]:
        """The Jacobian among the infected if nothing were ever pending, from which thresholds follow."""

    @abstractmethod
    def check_hypotheses(self) -> None:
        """Raise NotApplicable if that linearisation does not decide whether an epidemic spreads."""
