"""What a compartment with an age tells the rest of the model."""

from typing import Protocol

from fem_epi.ages.profile import AgeProfile
from fem_epi.arrays import Floats
from fem_epi.fem.points import Points

# The weights by which people of all ages can be summed, besides a plain count.
INFECTIOUS = "infectious"
LEAVING = "leaving"


class Ageing(Protocol):
    """A compartment's age, held in age classes that sum to its density. It follows the medium's time.

    Slots are arrays (age classes, nodes), where one column stands for all nodes. Everything is collective.
    """

    @property
    def entry(self) -> Floats:
        """The share of a flow that each age class gets."""

    @property
    def largest_step(self) -> float:
        """The longest stable explicit step."""

    def rates(self, age_classes: Floats) -> Floats:
        """The change by growing older and leaving. It is linear."""

    def weights(self, by_age: str | None) -> Floats:
        """A reading's weight on each age class."""

    def start(self, density: Floats | float) -> Floats:
        """The age classes at time 0, which hold this density."""

    def newcomers(self, time: float) -> Floats:
        """The share that each age class gets of an outbreak at this time."""

    def switches(self) -> list[float]:
        """The times at which its rates jump, or it releases people."""

    def release(self, time: float, age_classes: Floats) -> Floats:
        """Take out and return those who have reached the maximal age all at once."""

    def doubt(self) -> str | None:
        """Why the age classes no longer suit the medium, if so."""

    def observe(self, age_classes: Floats, points: Points) -> Floats:
        """A row for each point, from which `profile` works on any one rank."""

    def profile(self, time: float, observed: Floats, ages: Floats | None) -> AgeProfile:
        """People by age at one point."""
