"""The integral of Gamma(age, x, y) G(age, y) over age and y. Everything here is collective."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.ages.cells import POINTS, Cells
from fem_epi.ages.panels import Panels
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.operator import Operator
from fem_epi.kernels.custom import Custom
from fem_epi.kernels.resolution import Resolution
from fem_epi.kernels.shapes import CustomKernel
from fem_epi.kernels.tails import Tail, scattered
from fem_epi.parallel import on_root
from fem_epi.renewal.ages import AgeProfile

type AgedKernel = Callable[[float, Floats, Floats], ArrayLike]

TARGETS = 8
MOST_STEPS = {1: 1000, 2: 16}  # from a target to the edge of its lattice of sources


class Memory:
    """A layer of the kernel for each age of a quadrature rule. `gain` is g'(0)."""

    def __init__(
        self, kernel: AgedKernel, nodes: Nodes, reach: float, max_age: float, step: float | None, gain: float
    ) -> None:
        self.kernel, self.nodes, self.reach = kernel, nodes, reach
        sample = _sampler(kernel, nodes.domain, reach, Resolution.of(nodes).coarse / nodes.degree, max_age)

        def cells() -> tuple[Floats, Floats]:
            profile = AgeProfile(sample, max_age)
            profile.warn_if_cut()
            coarse = profile.coarse(step or profile.youngest_width(gain))
            return coarse, profile.fine(coarse)

        coarse, fine = on_root(nodes.comm, cells)
        self.history, panels = Cells(coarse), Panels(fine, POINTS)
        self.ages, self.weights = panels.ages, panels.weights
        layers = [self._sum([age], [weight]) for age, weight in zip(self.ages, self.weights, strict=True)]
        self.layers = Custom(self._sum(self.ages, self.weights), nodes, layers)
        self._at_ages = self.history.density(np.eye(self.history.age_classes), self.ages)

    def recall(self, past: Floats) -> Floats:
        """The integral, from the age classes of `history`."""
        return self.layers.apply_layers(past.T @ self._at_ages.T)

    def discounted(self, exponent: Floats, rate: float) -> Operator:
        """How the integral acts on exp(rate t - exponent.x) times a field."""
        return self.layers.with_exponent(exponent, np.exp(-rate * self.ages))

    def check_tail(self, exponent: Floats, rate: float) -> None:
        """Warn if `discounted` depends on where the kernel was cut."""
        kernel = self._sum(self.ages, self.weights * np.exp(-rate * self.ages))
        Tail(kernel, self.nodes.domain).warn_if_cut(exponent)

    def _sum(self, ages: Sequence[float] | Floats, weights: Sequence[float] | Floats) -> CustomKernel:
        def function(x: Floats, y: Floats) -> ArrayLike:
            terms = zip(ages, weights, strict=True)
            return sum(weight * np.asarray(self.kernel(float(age), x, y), float) for age, weight in terms)

        return CustomKernel(function, self.reach)


def _sampler(
    kernel: AgedKernel, domain: Domain, reach: float, spacing: float, max_age: float
) -> Callable[[float], Floats]:
    """The kernel's masses at an age, from a lattice of sources to each of a few targets."""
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
