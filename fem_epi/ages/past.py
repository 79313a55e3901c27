"""Past infections by their age, for a kernel that has no rate of recovery of its own."""

from __future__ import annotations

import numpy as np

from fem_epi.ages.ageing import LEAVING
from fem_epi.ages.cells import STABLE, Cells
from fem_epi.ages.profile import AgeProfile
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.points import Points

_FLOOR = 1e-6  # of the survival: the kernel may last longer at places that were not sampled
_LARGEST_EXPONENT = 600
_NO_PROFILE = "model: the renewal equation gives no profile in age. Leave it out, or use infection_age."


class Past:
    """The `Ageing` of a compartment in which a case counts by the share of its infectiousness still to come.

    `remaining` is that share at the ages of the `cells`. It only weighs the age classes, and `densities`
    takes it out again, so no infection depends on it.
    """

    least_rate = -np.inf

    def __init__(self, cells: Cells, remaining: Floats) -> None:
        survival = np.maximum(remaining, _FLOOR)
        self.cells, self._survival = cells, (survival / (survival @ cells.entry))[:, None]
        self.entry: Floats = self._survival[:, 0] * cells.entry
        self._leaving = -self.rates_transpose(0.0, np.ones_like(self._survival))
        self.median_age = float(cells.ages[np.argmax(remaining <= 0.5)] if remaining[-1] < 0.5 else cells.end)

    def densities(self, ages: Floats) -> Floats:
        """The matrix from the age classes to the incidence of these times ago."""
        return self.cells.density(np.diag(1 / self._survival[:, 0]), ages)

    def largest_step(self, time: float) -> float:
        return float(STABLE / self.cells.speeds.max())

    def rates(self, time: float, block: Floats) -> Floats:
        self.cells.transport(block / self._survival, change := np.empty(block.shape))
        return change * self._survival

    def rates_transpose(self, time: float, block: Floats) -> Floats:
        return self.cells.transport_transpose(block * self._survival) / self._survival

    def weights(self, time: float, by_age: str | None) -> Floats:
        return self._leaving if by_age == LEAVING else np.ones_like(self._leaving)

    def start(self, density: Floats | float) -> Floats:
        return np.outer(self.entry, density)

    def newcomers(self, time: float) -> Floats:
        return self.entry

    def transform(self, by_age: str | None, rate: float) -> Floats:
        """One, since the kernel discounts its own ages; infinite where that would overflow."""
        return np.array([np.inf if -rate * self.cells.end > _LARGEST_EXPONENT else 1.0])

    def switches(self) -> list[float]:
        return []

    def releases(self) -> list[tuple[float, int]]:
        return []

    def resolution_warning(self, time: float) -> str | None:
        return None

    def observe(self, time: float, block: Floats, points: Points) -> Floats:
        raise InputError(_NO_PROFILE)

    def profile(self, time: float, observed: Floats, ages: Floats | None) -> AgeProfile:
        raise InputError(_NO_PROFILE)
