"""Top-hat and Epanechnikov kernels as a non-negative stencil, one separable term for each of its rows.

The splines blur the kernel's rim just enough for the nodes to integrate it. The stencil undoes the blur's
effect on smooth fields without a negative weight, by gathering the kernel's outermost part on a ring.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import roots_legendre

from fem_epi.arrays import Floats, Integers
from fem_epi.kernels.bands import Taps
from fem_epi.kernels.convolution import Term
from fem_epi.kernels.grid import BLUR_VARIANCE, Axis
from fem_epi.kernels.shapes import COMPACT_POWERS, Kernel

FEWEST_STEPS = 5  # per radius; with fewer, the blur would outweigh the kernel
CHEAP_STEPS = {1: 256, 2: 32}  # per radius, by dimension; past it the grid coarsens to hold the cost per node
DEPOSIT_VARIANCE = 1 / 4  # of sharing a mass between the three nearest lines


class Stencil:
    """The terms of a compact kernel. The nodes cannot integrate detail under `finest`."""

    halving = False

    def __init__(self, kernel: Kernel, dimension: int, finest: float) -> None:
        self.kernel = kernel
        cheap = kernel.scale / CHEAP_STEPS[dimension]
        self.step = min(max(finest, math.sqrt(finest * cheap), cheap / 3), kernel.scale / FEWEST_STEPS)

    def spline_exponent(self, exponent: Floats) -> Floats:
        """The exponent is shared out exactly: from node to line, line to line, and line to node."""
        return exponent

    def terms(self, axes: Sequence[Axis], exponent: Floats) -> list[Term]:
        first, weights = _stencil(self.kernel, tuple(axis.step for axis in axes))
        terms = []
        for row in np.ndindex(weights.shape[:-1]):
            if len(used := np.flatnonzero(weights[row])):
                along = Taps(int(first[-1] + used[0]), weights[row][used[0] : used[-1] + 1])
                taps = [*(Taps(int(first[0] + index), np.ones(1)) for index in row), along]
                rates = (rate * axis.step for rate, axis in zip(exponent, axes, strict=True))
                terms.append(Term(0, tuple(map(_with_exponent, taps, rates))))
        return terms


def _with_exponent(taps: Taps, rate: float) -> Taps:
    return Taps(taps.first, taps.weights * np.exp(rate * np.arange(taps.first, taps.last + 1)))


@lru_cache(maxsize=8)
def _stencil(kernel: Kernel, spacing: tuple[float, ...]) -> tuple[Integers, Floats]:
    """The lowest step along each axis, and the density at each step from there."""
    steps, dimension = np.array(spacing), len(spacing)
    blur = steps * math.sqrt(BLUR_VARIANCE + DEPOSIT_VARIANCE)
    radii, masses = _sharpened(kernel, dimension, blur.max(), math.ceil(4 * kernel.scale / steps.max()))
    rays = 2 if dimension == 1 else 4 * (len(radii) - 1)
    angles = 2 * np.pi * np.arange(rays) / rays
    z = radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])[:, :dimension]
    # An axis with a shorter step, as a period may force, blurs less and so needs less sharpening.
    variance = kernel.deviation(dimension) ** 2
    z = z.reshape(-1, dimension) * np.sqrt((variance - blur**2) / (variance - blur.max() ** 2))
    first, weights = _deposit((z + kernel.mean(dimension)) / steps, np.repeat(masses / rays, rays))
    return first, weights / steps.prod()


def _sharpened(kernel: Kernel, dimension: int, blur: float, count: int) -> tuple[Floats, Floats]:
    """Radii and masses that a blur with this deviation turns into the kernel.

    Inside the rim, the blur is undone by subtracting a Laplacian. What is left of the mass goes on a ring
    whose radius makes the variance exact, and the rim's depth is chosen for the best fourth moment.
    """
    power, variance = COMPACT_POWERS[kernel.shape], kernel.deviation(dimension) ** 2
    points, weights = roots_legendre(count)

    def with_rim(depth: float) -> tuple[Floats, Floats]:
        inner = kernel.scale - depth
        radii = inner * (points + 1) / 2
        height = kernel.density(np.outer(np.r_[0, radii], np.eye(dimension)[0]) + kernel.mean(dimension))
        sharp = height[1:] + dimension * power * height[0] * (blur / kernel.scale) ** 2
        masses = sharp * inner * weights * (np.pi * radii) ** (dimension - 1)
        ring = 1 - masses.sum()
        second_moment = dimension * (variance - blur**2) - masses @ radii**2
        return np.r_[radii, math.sqrt(second_moment / ring)], np.r_[masses, ring]

    cumulant = -6 * variance**2 / (dimension + 4 + 2 * power)
    fourth_moment = dimension * (dimension + 2) * ((variance - blur**2) ** 2 + cumulant / 3)
    choices = map(with_rim, np.linspace(1.5 * blur, min(4 * blur, kernel.scale), 26))
    return min(choices, key=lambda rule: abs(rule[1] @ rule[0] ** 4 - fourth_moment))


def _deposit(places: Floats, masses: Floats) -> tuple[Integers, Floats]:
    """Share masses between grid points by quadratic splines, which add the same variance to each."""
    nearest = np.rint(places).astype(int)
    first, part = nearest.min(axis=0) - 1, places - nearest
    shares = np.array([(0.5 - part) ** 2 / 2, 0.75 - part**2, (0.5 + part) ** 2 / 2])
    weights = np.zeros(nearest.max(axis=0) - first + 2)
    for corner in itertools.product(range(3), repeat=places.shape[1]):
        share = math.prod(shares[side, :, axis] for axis, side in enumerate(corner))
        np.add.at(weights, tuple((nearest - first - 1 + corner).T), masses * share)
    return first, weights
