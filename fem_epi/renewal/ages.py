"""Cells in age for a kernel Gamma(age, x, y): coarse ones hold the past, and fine ones integrate Gamma."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from fem_epi.ages.cells import POINTS
from fem_epi.ages.panels import Panels
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, warn

TOLERANCE = 2e-6  # for one cell's integral, over the kernel's whole mass
FIRST_CELLS = 64
MAX_SPLITS = 2000
MAX_CELLS = 250
ALLOWED_LOSS = 1e-4


class AgeProfile:
    """From `sample(age)`: the kernel's masses by target and by a lattice of sources round each."""

    def __init__(self, sample: Callable[[float], Floats], max_age: float) -> None:
        self.sample, self.max_age = sample, max_age
        self._integral = cache(self._integrate)
        # Graded, so that a generous max_age cannot hide a short infectious period.
        start = max_age * np.linspace(0, 1, FIRST_CELLS + 1) ** 2
        self._mass = sum(self._integral(*cell).sum() for cell in itertools.pairwise(start))
        if not self._mass:
            raise InputError(
                "model.kernel is zero at all the ages and places tried. Check max_age and reach."
            )
        self._edges = self._split(start)
        self._integral.cache_clear()
        panels = Panels(self._edges, POINTS)
        self.ages, weights = panels.ages, panels.weights
        self.masses = np.array([sample(age).sum(axis=1) for age in self.ages]) * weights[:, None]

    def warn_if_cut(self) -> None:
        with np.errstate(all="ignore"):
            later = itertools.pairwise(self.max_age * np.geomspace(1, 8, 9))
            lost = sum(self._integrate(*cell).sum() for cell in later)
        if (share := lost / (lost + self._mass)) > ALLOWED_LOSS:
            warn(
                f"model.kernel loses {share:.2%} of its mass beyond max_age = {self.max_age:g}. Raise it, or "
                "return 0 from there on if that is meant."
            )

    def youngest_width(self, gain: float) -> float:
        """A width that resolves the spread of the generation time, and the fastest local growth."""
        shares = self.masses.sum(axis=1) / self.masses.sum()
        spread = float(np.sqrt(shares @ (self.ages - shares @ self.ages) ** 2))

        def excess(rate: float) -> float:
            return gain * float((np.exp(-rate * self.ages) @ self.masses).max()) - 1

        return 1 / brentq(excess, 0, 1e3 / self.ages[0]) if excess(1 / spread) > 0 else spread

    def coarse(self, youngest: float) -> Floats:
        """Edges whose cells widen as the kernel's remaining mass shrinks."""
        remaining = np.cumsum(self.masses.sum(axis=1)[::-1])[::-1][::POINTS] / self.masses.sum()
        counts = np.r_[
            0, np.cumsum(np.diff(self._edges) * np.maximum(remaining, 1e-40) ** (1 / 8) / youngest)
        ]
        if counts[-1] > MAX_CELLS:
            raise InputError(
                f"model.age_step of {youngest:.3g} needs {counts[-1]:,.0f} cells in age; the limit is "
                f"{MAX_CELLS}. Give a larger one."
            )
        return np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 2), counts, self._edges)

    def fine(self, coarse: Floats) -> Floats:
        """The coarse edges, and the fewest others that integrate the kernel. They close in on its jumps."""
        edges = [0.0]
        for low, high in itertools.pairwise(coarse):
            inner = np.r_[low, self._edges[(low < self._edges) & (self._edges < high)], high]
            exact = self._integrate(low, inner[1])
            for start, end in itertools.pairwise(inner[1:]):
                piece = self._integrate(start, end)
                exact = exact + piece
                if self._differ(exact, self._integrate(edges[-1], end)):
                    edges.append(start)
                    exact = piece
            edges.append(high)
        return np.array(edges)

    def _integrate(self, low: float, high: float) -> Floats:
        panel = Panels(np.array([low, high]), POINTS)
        return np.tensordot(panel.weights, [self.sample(age) for age in panel.ages], 1)

    def _differ(self, one: Floats, other: Floats) -> bool:
        return bool(np.abs(one - other).sum() > TOLERANCE * self._mass)

    def _split(self, start: Floats) -> Floats:
        edges, waiting = list(start), list(itertools.pairwise(start))
        while waiting:
            low, high = waiting.pop()
            # Lobatto's rule sees a jump between an edge and the nearest Gauss point.
            ages = low + (high - low) * np.array(
                [1e-9, *(0.5 + np.array([-1, 0, 1]) * (3 / 28) ** 0.5), 1 - 1e-9]
            )
            check = np.tensordot(np.array([9, 49, 64, 49, 9]) / 180, [self.sample(age) for age in ages], 1)
            if self._differ(check * (high - low), self._integral(low, high)):
                if len(edges) > MAX_SPLITS:
                    raise InputError("model.kernel varies too roughly with age to integrate. Smooth it.")
                edges.append(middle := (low + high) / 2)
                waiting += [(low, middle), (middle, high)]
        return np.sort(edges)
