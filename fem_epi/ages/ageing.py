"""What a compartment with an age tells the rest of the model."""

from typing import Protocol

from fem_epi.ages.profile import AgeProfile
from fem_epi.arrays import Floats
from fem_epi.fem.points import Points

# The weights by which people of all ages can be summed, besides a plain count.
INFECTIOUS = "infectious"
LEAVING = "leaving"


class Ageing(Protocol):
    """A compartment's age, held in age classes that sum to its density. Everything is collective.

    A block is an array (age classes, nodes). In weights, one column may stand for all nodes.
    """

    @property
    def entry(self) -> Floats:
        """The share of an inflow that each age class gets."""

    def largest_step(self, time: float) -> float:
        """The longest stable explicit step."""

    def rates(self, time: float, block: Floats) -> Floats:
        """The change by growing older and leaving. It is linear."""

    def rates_transpose(self, time: float, block: Floats) -> Floats:
        """The transpose of `rates`."""

    def weights(self, time: float, by_age: str | None) -> Floats:
        """The weight of each age class in a sum over age. A later call may overwrite the array."""

    def start(self, density: Floats | float) -> Floats:
        """The block at time 0, which holds this density."""

    def newcomers(self, time: float) -> Floats:
        """The share that each age class gets of an outbreak at this time."""

    def switches(self) -> list[float]:
        """The times at which its rates jump."""

    def releases(self) -> list[tuple[float, int]]:
        """The times at which a cohort reaches the maximal age, each with the cohort's age class."""

    def resolution_warning(self, time: float) -> str | None:
        """Why the age classes no longer suit the rates, if so."""

    def observe(self, time: float, block: Floats, points: Points) -> Floats:
        """A row for each point, from which `profile` works on any one rank."""

    def profile(self, time: float, observed: Floats, ages: Floats | None) -> AgeProfile:
        """People by age at one point."""
