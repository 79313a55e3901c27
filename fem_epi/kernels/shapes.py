"""Contact kernels: how far from an infected person the next infection happens."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, finite, positive, suggestion

SHAPES = ("gaussian", "laplace", "tophat", "epanechnikov")
# A compact shape is (1 - r^2)^power inside the unit ball.
COMPACT_POWERS = {"tophat": 0, "epanechnikov": 1}


@dataclass(frozen=True)
class Kernel:
    """A density K(z) of the step z from infector to infected, with unit mass on the line or plane.

    Args:
        shape: "gaussian", "laplace", "tophat" or "epanechnikov".
        scale: A length, on a map in km: the standard deviation per axis of a "gaussian", the decay length of
            a "laplace", exp(-|z| / scale), and the radius of a "tophat" or an "epanechnikov".
        shift: The mean step, [x] or [x, y], in the same unit. Default: none.
    """

    shape: str
    scale: float
    shift: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            cure = suggestion(str(self.shape), SHAPES)
            raise InputError(f"model.kernel.shape cannot be {self.shape!r}. {cure}")
        object.__setattr__(self, "scale", positive("model.kernel.scale", self.scale))
        if self.shift is not None:
            steps = list(self.shift) if isinstance(self.shift, list | tuple | np.ndarray) else [self.shift]
            if len(steps) not in (1, 2):
                raise InputError(f"model.kernel.shift has {len(steps)} numbers. Give [x] or [x, y].")
            object.__setattr__(self, "shift", tuple(finite("model.kernel.shift", step) for step in steps))

    @property
    def decay_limit(self) -> float:
        """The least |q| at which `moment` diverges: no front has a steeper tail."""
        return 1 / self.scale if self.shape == "laplace" else math.inf

    def mean(self, dimension: int) -> Floats:
        """The mean step, with one entry per axis.

        Args:
            dimension: 1 on a line, and 2 in the plane.
        """
        if self.shift is None or not any(self.shift):
            return np.zeros(dimension)
        if len(self.shift) != dimension:
            form = "[x]" if dimension == 1 else "[x, y]"
            raise InputError(f"model.kernel.shift does not fit a {dimension}-D domain. Give {form}.")
        return np.array(self.shift)

    def deviation(self, dimension: int) -> float:
        """The standard deviation of the step along any axis.

        Args:
            dimension: 1 on a line, and 2 in the plane.
        """
        if self.shape in COMPACT_POWERS:
            return self.scale / math.sqrt(dimension + 2 + 2 * COMPACT_POWERS[self.shape])
        return self.scale * (math.sqrt(dimension + 1) if self.shape == "laplace" else 1)

    def density(self, z: ArrayLike) -> Floats:
        """K at the steps `z`, whose last axis holds the coordinates.

        Args:
            z: The steps from infector to infected, as lengths.
        """
        steps = np.atleast_1d(np.asarray(z, float))
        dimension = steps.shape[-1]
        r = np.linalg.norm(steps - self.mean(dimension), axis=-1) / self.scale
        if self.shape == "gaussian":
            height = np.exp(-(r**2) / 2) / (2 * math.pi) ** (dimension / 2)
        elif self.shape == "laplace":
            height = np.exp(-r) / (2 * math.pi ** (dimension - 1))
        else:
            power = COMPACT_POWERS[self.shape]
            mass = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + power + 1)
            height = np.where(r <= 1, (1 - r**2) ** power / mass, 0.0)
        return height / self.scale**dimension

    def moment(self, q: ArrayLike) -> float:
        """The integral of K(z) exp(q.z), in the dimension of `q`; inf where it diverges.

        Args:
            q: The exponent, [x] or [x, y], in 1 / length.
        """
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_moment(q)))

    def log_moment(self, q: ArrayLike) -> float:
        """The logarithm of `moment`, which does not overflow.

        Args:
            q: The exponent, [x] or [x, y], in 1 / length.
        """
        rates = np.atleast_1d(np.asarray(q, float))
        centred = self._centred_log_moment(self.scale * float(np.linalg.norm(rates)), len(rates))
        return float(centred + rates @ self.mean(len(rates)))

    def _centred_log_moment(self, s: float, dimension: int) -> float:
        if self.shape == "gaussian":
            return s * s / 2
        if self.shape == "laplace":
            return -(dimension + 1) / 2 * math.log1p(-s * s) if s < 1 else math.inf
        from scipy.special import hyp0f1, ive

        order = dimension / 2 + COMPACT_POWERS[self.shape]
        if s < 100:
            return math.log(hyp0f1(order + 1, s * s / 4))
        return s + math.lgamma(order + 1) + order * math.log(2 / s) + math.log(ive(order, min(s, 1e9)))


@dataclass(frozen=True)
class CustomKernel:
    """Any kernel K(x, y) >= 0: the rate at which an infector at y reaches x. It is not rescaled.

    Args:
        function: K(x, y), in 1 / area, or on a line in 1 / length. It takes two arrays of shape
            (dimension, n), as DOLFINx's callables do, and returns n values. On a periodic domain y may lie
            in another cell.
        reach: A length. Pairs further apart than this are left out.
        decay_limit: The exponential rate of the kernel's tail, in 1 / length. Default: it is measured.
    """

    function: Callable[[Floats, Floats], ArrayLike]
    reach: float
    decay_limit: float = math.inf

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"model.kernel.function is {self.function!r}. Give a function K(x, y).")
        object.__setattr__(self, "reach", positive("model.kernel.reach", self.reach))
        if self.decay_limit != math.inf:
            positive("model.kernel.decay_limit", self.decay_limit)

    def between(self, x: Floats, y: Floats, *, checked: bool = True) -> Floats:
        """The values of K for pairs of points, given as rows.

        Args:
            x: The points that are reached, an array (pairs, dimension) of lengths.
            y: The infectors' points, likewise.
            checked: Whether to refuse values that are negative or not finite. Default: yes.
        """
        result = np.asarray(self.function(x.T, y.T), float)
        if result.shape not in ((), (len(x),), (1, len(x))):
            raise InputError(
                f"model.kernel.function gave an array of shape {result.shape} for {len(x)} pairs of points. "
                "Return one value per pair; x[0] and x[1] are the coordinates."
            )
        values = np.broadcast_to(result.ravel(), len(x))
        if checked and len(bad := np.flatnonzero(~((values >= 0) & (values < np.inf)))):
            raise InputError(
                f"model.kernel.function is {values[bad[0]]:g} at x = {x[bad[0]]}, y = {y[bad[0]]}. "
                "Make it finite and at least zero everywhere."
            )
        return values


type AnyKernel = Kernel | CustomKernel
