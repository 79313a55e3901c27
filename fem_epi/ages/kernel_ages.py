"""Cells in age for a kernel Gamma(age, x, y): coarse ones hold the past, and fine ones integrate Gamma."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fem_epi.ages.cells import POINTS
from fem_epi.ages.panels import Panels
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.kernels.resolution import Resolution
from fem_epi.kernels.shapes import CustomKernel
from fem_epi.kernels.tails import scattered

type AgedKernel = Callable[[float, Floats, Floats], ArrayLike]

TOLERANCE = 2e-6  # for one cell's integral, over the kernel's whole mass
FIRST_CELLS = 64
MAX_SPLITS = 2000
MAX_CELLS = 250
ALLOWED_LOSS = 1e-4
TARGETS = 8
MOST_STEPS = {1: 1000, 2: 16}  # from a target to the edge of its lattice of sources


class KernelAges:
    """How a kernel's mass lies in age, from a `kernel_sampler`. It works on one rank."""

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
        self._panels = panels = Panels(self._edges, POINTS)
        self.ages, weights = panels.ages, panels.weights
        self.masses = np.array([self.sample(age).sum(axis=1) for age in self.ages]) * weights[:, None]

    def remaining(self, ages: Floats) -> Floats:
        """The share of the mass that lies beyond each age."""
        density = self.masses.sum(axis=1) / self._panels.weights / self.masses.sum()
        return 1 - self._panels.integral(density[:, None], ages)[:, 0]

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
        # A kernel that ends early must not share its last cell with the long time that follows.
        last = int(np.count_nonzero(remaining))
        last = last if self.max_age - self._edges[last] > youngest else len(remaining)
        edges = np.interp(np.linspace(0, counts[last], int(counts[last]) + 2), counts, self._edges)
        return np.r_[edges, self.max_age] if last < len(remaining) else edges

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


def kernel_sampler(
    kernel: AgedKernel, nodes: Nodes, reach: float, max_age: float
) -> Callable[[float], Floats]:
    """The kernel's masses at an age, from a lattice of sources to each of a few targets.

    Collective, which the function that it returns is not.
    """
    domain, spacing = nodes.domain, Resolution.of(nodes).coarse / nodes.degree
    dimension, bounds, walled = domain.dimension, domain.bounds, domain.periods == 0
    radii = np.where(walled, np.minimum(reach, bounds[1] - bounds[0]), reach)
    counts = np.clip(np.ceil(radii / spacing), 4, MOST_STEPS[dimension])
    lines = [
        (np.arange(-count, count) + 0.5) * radius / count for count, radius in zip(counts, radii, strict=True)
    ]
    steps = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, dimension)
    x, y = np.broadcast_arrays((targets := scattered(bounds, TARGETS)[:, None]), targets - steps)
    inside = (((bounds[0] <= y) & (y <= bounds[1])) | ~walled).all(axis=2)
    inside &= np.linalg.norm(steps, axis=1) <= reach
    x, y, volume = x[inside], y[inside], np.prod(radii / counts)

    def sample(age: float) -> Floats:
        layer, masses = CustomKernel(lambda x, y: kernel(float(age), x, y), reach), np.zeros(inside.shape)
        masses[inside] = np.nan_to_num(layer.between(x, y, checked=age < max_age)) * volume
        return masses

    return sample
