"""People by age at one place."""

from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, non_negative

MAX_AGES = 10_000


@dataclass(frozen=True)
class AgeProfile:
    """The people at a point, by age.

    `density` is per area and unit of age, at each of `ages`. It is NaN at ages that are not told apart.

    Two kinds of people are counted beside it, per area. Those of an outbreak all have one age, and are in
    `cohorts` by that age. `older` holds those beyond the age `oldest`, who are not told apart.
    """

    ages: Floats
    density: Floats
    cohorts: dict[float, float]
    oldest: float
    older: float


def ages_of(given: object, key: str) -> Floats | None:
    """A user's list of ages. None or true leaves the choice to the model."""
    if given is None or given is True:
        return None
    entries = np.array(given, object)
    if entries.ndim != 1 or not 0 < len(entries) <= MAX_AGES:
        raise InputError(f"{key} must be a list of 1 to {MAX_AGES:,} numbers, such as [0, 1, 2].")
    return np.array([non_negative(f"{key}[{row}]", entry) for row, entry in enumerate(entries)])
