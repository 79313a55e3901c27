"""Top-hat and Epanechnikov kernels as a non-negative stencil, one separable term for each of its rows.

The splines blur the kernel's rim just enough for the nodes to integrate it. The stencil undoes the blur's
effect on smooth fields: it draws the rim in, and has every moment up to the fourth right after blurring.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import leggauss

from fem_epi.arrays import Floats, Integers
from fem_epi.operators.kernels.bands import Taps
from fem_epi.operators.kernels.convolution import Term
from fem_epi.operators.kernels.grid import BLUR_FOURTH, BLUR_VARIANCE, Axis
from fem_epi.operators.kernels.shapes import Kernel

FEWEST_STEPS = 8  # per radius; with fewer, no non-negative stencil has the right moments
MOST_STEPS = {1: 256, 2: 32}  # by dimension: the cost per grid point grows as this to that power
DEPOSIT_VARIANCE = 1 / 6  # of sharing a mass between the two nearest lines


class Stencil:
    """The terms of a compact kernel. The nodes cannot integrate detail under `finest`."""

    halving = False

    def __init__(self, kernel: Kernel, dimension: int, finest: float) -> None:
        self.kernel = kernel
        self.step = float(np.clip(finest, kernel.scale / MOST_STEPS[dimension], kernel.scale / FEWEST_STEPS))

    def spline_tilt(self, tilt: Floats) -> Floats:
        """The tilt is shared out exactly: from node to line, line to line, and line to node."""
        return tilt

    def terms(self, axes: Sequence[Axis], tilt: Floats) -> list[Term]:
        first, weights = _stencil(self.kernel, tuple(axis.step for axis in axes))
        found = []
        for row in np.ndindex(weights.shape[:-1]):
            if len(used := np.flatnonzero(weights[row])):
                along = Taps(int(first[-1] + used[0]), weights[row][used[0] : used[-1] + 1])
                taps = [*(Taps(int(first[0] + index), np.ones(1)) for index in row), along]
                rates = (rate * axis.step for rate, axis in zip(tilt, axes, strict=True))
                found.append(Term(0, tuple(map(_tilted, taps, rates))))
        return found


def _tilted(taps: Taps, rate: float) -> Taps:
    return Taps(taps.first, taps.weights * np.exp(rate * np.arange(taps.first, taps.last + 1)))


@cache
def _stencil(kernel: Kernel, spacing: tuple[float, ...]) -> tuple[Integers, Floats]:
    """The lowest step along each axis, and the density at each step from there."""
    steps = np.array(spacing)
    mean = kernel.mean(len(steps))
    # Piling the outermost blur's width of the kernel on a ring cancels the blur to third order.
    rim = kernel.scale - steps.max() * math.sqrt(BLUR_VARIANCE + DEPOSIT_VARIANCE)
    z, masses = _cloud(kernel, len(steps), rim, min(1000, math.ceil(4 * kernel.scale / steps.min())))
    drawn_in = z * np.minimum(1, rim / np.linalg.norm(z, axis=1))[:, None]
    first, weights = _deposit((drawn_in + mean) / steps, masses)

    used = np.nonzero(weights)
    places = ((np.transpose(used) + first) * steps - mean) / kernel.scale
    powers = [each for each in itertools.product(range(5), repeat=len(steps)) if sum(each) <= 4]
    monomials = np.array([np.prod(places**each, axis=1) for each in powers])
    z, masses = _cloud(kernel, len(steps), rim, 8)
    wanted = [masses @ _unblurred(z / kernel.scale, each, steps / kernel.scale) for each in powers]
    for _ in range(8):  # Newton's method for the nearest weights, in relative entropy, with those moments
        weighted = monomials * weights[used]
        change = np.linalg.solve(weighted @ monomials.T, wanted - weighted.sum(axis=1))
        weights[used] *= np.exp(change @ monomials)
    return first, weights / steps.prod()


def _cloud(kernel: Kernel, dimension: int, rim: float, count: int) -> tuple[Floats, Floats]:
    """A quadrature rule for the centred kernel, with `count` radii inside `rim`."""
    radii, widths = [], []
    for low, high, points in ((0, rim, count), (rim, kernel.scale, 6)):
        nodes, weights = leggauss(points)
        radii.append(low + (high - low) * (nodes + 1) / 2)
        widths.append((high - low) * weights / 2)
    r, rays = np.concatenate(radii), 2 if dimension == 1 else 8 * count
    angles = 2 * np.pi * np.arange(rays) / rays
    z = r[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])[:, :dimension]
    masses = (
        kernel.density(z + kernel.mean(dimension)) * (np.concatenate(widths) * r ** (dimension - 1))[:, None]
    )
    return z.reshape(-1, dimension), masses.ravel() / masses.sum()


def _deposit(places: Floats, masses: Floats) -> tuple[Integers, Floats]:
    """Share each mass between the corners of its grid cell."""
    below = np.floor(places).astype(int)
    first, part = below.min(axis=0), places - below
    weights = np.zeros(below.max(axis=0) - first + 2)
    for corner in itertools.product((0, 1), repeat=places.shape[1]):
        shares = np.prod(np.where(corner, part, 1 - part), axis=1)
        np.add.at(weights, tuple((below - first + corner).T), masses * shares)
    return first, weights


def _unblurred(z: Floats, powers: Sequence[int], steps: Floats) -> Floats:
    """At `z`, the polynomial that the splines' blur turns into the monomial with these powers."""
    values = np.ones(len(z))
    for x, power, step in zip(z.T, powers, steps, strict=True):
        monomial = Polynomial.basis(power)
        second, fourth = BLUR_VARIANCE / 2 * step**2, (BLUR_VARIANCE**2 / 8 - BLUR_FOURTH / 24) * step**4
        values *= (monomial - second * monomial.deriv(2) + fourth * monomial.deriv(4))(x)
    return values
