"""Gaussian and Laplace kernels as sums of separable terms.

Laplace's kernel is a Gaussian whose variance is drawn from a Gamma distribution. An exponent only moves and
reweights each Gaussian, so tails are cut after weighting, however close the exponent is to the decay limit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.kernels.bands import Taps
from fem_epi.kernels.convolution import Term
from fem_epi.kernels.grid import BLUR_FOURTH, BLUR_VARIANCE, Axis
from fem_epi.kernels.shapes import Kernel

REACH = 9.0  # deviations, beyond which a Gaussian has 2e-19 of its mass
STEPS = 4.0  # grid steps per deviation, where a level that fine exists
FEWEST_STEPS = 1.5
TAIL = 50.0  # Laplace's Gaussians are kept down to about exp(-TAIL) of its mass
MIXING_STEP = 0.3


class Gaussians:
    """The terms of a "gaussian" or "laplace" kernel. The nodes cannot integrate detail under `finest`."""

    halving = True

    def __init__(self, kernel: Kernel, dimension: int, finest: float) -> None:
        self.kernel, self.dimension = kernel, dimension
        if kernel.shape == "gaussian":
            self.step = kernel.scale / STEPS
        else:
            self.narrowest = min(1.3 * finest, 0.7 * kernel.scale)
            self.step = self.narrowest / FEWEST_STEPS

    def spline_exponent(self, exponent: Floats) -> Floats:
        """The terms stand for the whole weighted kernel, so the splines take no exponent."""
        return np.zeros_like(exponent)

    def terms(self, axes: Sequence[Axis], exponent: Floats) -> list[Term]:
        mean, terms = self.kernel.mean(self.dimension), []
        for log_mass, variance in zip(*self._mixture(exponent), strict=True):
            deviation = math.sqrt(variance)
            level = max(0, math.floor(math.log2(deviation / (STEPS * self.step))))
            share = math.exp(
                (log_mass + variance * (exponent @ exponent) / 2 + exponent @ mean) / self.dimension
            )
            centres = zip(axes, mean + variance * exponent, strict=True)
            taps = (_taps(_coarsened(axis, level), centre, deviation, share) for axis, centre in centres)
            terms.append(Term(level, tuple(taps)))
        return terms

    def _mixture(self, exponent: Floats) -> tuple[Floats, Floats]:
        """The logarithm of each Gaussian's mass before the weight, and its variance."""
        scale = self.kernel.scale
        if self.kernel.shape == "gaussian":
            return np.zeros(1), np.array([scale**2])
        widest = math.sqrt(2 * TAIL / (1 - scale**2 * (exponent @ exponent)))
        log_masses, variances = _laplace_mixture(self.dimension, widest)
        return _merge_narrow(log_masses, variances * scale**2, self.narrowest**2)


def _laplace_mixture(dimension: int, widest: float) -> tuple[Floats, Floats]:
    """The trapezoidal rule for the deviation s, which has a chi distribution with dimension + 1 degrees.

    The nodes are geometric at the cusp, even through the tail, where the Gaussians that matter at any one
    distance span about one unit of s, and geometric again where only an extreme exponent gives them weight.
    """
    bend = 20.0
    u = MIXING_STEP * np.arange(-100, math.ceil(bend * math.asinh(widest / bend) / 2 / MIXING_STEP) + 1)
    even = 2 * np.logaddexp(0, u)
    s, slope = bend * np.sinh(even / bend), np.cosh(even / bend) * 2 / (1 + np.exp(-u))
    norm = (dimension - 1) / 2 * math.log(2) + math.lgamma((dimension + 1) / 2)
    return np.log(MIXING_STEP * slope * s**dimension) - s**2 / 2 - norm, s**2


def _merge_narrow(log_masses: Floats, variances: Floats, least: float) -> tuple[Floats, Floats]:
    """Replace the narrowest Gaussians by one of variance `least`, keeping their mass and second moment."""
    masses = np.exp(log_masses)
    excess = np.cumsum(masses * (variances - least))
    split = int(np.argmax(excess > 0))
    left = excess[split] / (variances[split] - least)
    merged = masses[: split + 1].sum() - left
    return np.r_[np.log([merged, left]), log_masses[split + 1 :]], np.r_[least, variances[split:]]


def _coarsened(axis: Axis, level: int) -> Axis:
    return _coarsened(axis.coarser(), level - 1) if level else axis


def _taps(axis: Axis, centre: float, deviation: float, mass: float) -> Taps:
    """The samples that the splines' blur turns into this Gaussian, up to its sixth cumulant."""
    if axis.period and deviation > 2 * axis.period * axis.step:  # wrapped so often that it is flat
        return Taps(0, np.full(axis.period, mass / (axis.period * axis.step)))
    middle, width = centre / axis.step, math.sqrt((deviation / axis.step) ** 2 - BLUR_VARIANCE)
    steps = np.arange(math.ceil(middle - REACH * width), math.floor(middle + REACH * width) + 1)
    z = (steps - middle) / width
    weights = np.exp(-(z**2) / 2) * (1 - BLUR_FOURTH / (24 * width**4) * (z**4 - 6 * z**2 + 3))
    return Taps(int(steps[0]), weights * (mass / axis.step / weights.sum()))
