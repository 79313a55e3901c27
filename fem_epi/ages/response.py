"""The response g(u) of the renewal equation: the share who are infected by a strength of infection u."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, warn

_STEP = 1e-7
_TINY = 1e-8
_TRIED = np.geomspace(1e-4, 1e4, 81)

NOT_CONCAVE = (
    "model.response must rise from a finite slope at zero, with g(u) / u falling, for the threshold, speed "
    "and limit theorems to hold. Change it, or simulate instead."
)


def infected_share(u: Floats) -> Floats:
    """1 - exp(-u)."""
    return -np.expm1(-u)


def without_cancellation(function: Callable[[Floats], ArrayLike]) -> Callable[[Floats], ArrayLike]:
    """The same, but straight near zero if it rounds to zero there, as the formula 1 - exp(-u) does."""
    tiny, near, far = np.broadcast_to(function(np.array([1e-30, _TINY, 2 * _TINY])), 3)
    if tiny or not np.isclose(far, 2 * near, rtol=1e-4, atol=0):
        return function
    return lambda u: np.where(u < _TINY, u * (near / _TINY), function(u))


class Response:
    """A user's function g, checked wherever it is used. Nothing here is collective."""

    def __init__(self, function: Callable[[Floats], ArrayLike]) -> None:
        self._function = function
        if at_zero := self(np.zeros(1))[0]:
            raise InputError(f"model.response is {at_zero:g} at u = 0. Make it zero there.")

    def __call__(self, u: Floats) -> Floats:
        """g(u). A negative u, which only an error in age can cause, counts as zero."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(np.maximum(u, 0)), float)
        if values.shape != u.shape:
            raise InputError(f"model.response gave the shape {values.shape}. Return one value for each u.")
        if len(bad := np.flatnonzero(~((values >= 0) & (values < np.inf)))):
            raise InputError(
                f"model.response is {values[bad[0]]:g} at u = {u[bad[0]]:g}. "
                "Make it finite and at least zero."
            )
        return values

    def slope(self, u: Floats) -> Floats:
        """g'(u), to second order from the right."""
        start = np.maximum(u, 0)
        # Rounding would show in a shorter step, unless g is exact near zero.
        step = np.maximum(100 * _STEP * np.minimum(start, 1), _STEP * np.maximum(start, 1))
        here, near, far = (self(start + count * step) for count in range(3))
        return (4 * near - far - 3 * here) / (2 * step)

    @property
    def gain(self) -> float:
        """g'(0)."""
        return float(self.slope(np.zeros(1))[0])

    @property
    def is_concave(self) -> bool:
        """Whether it rises, with g(u) / u falling, so that the linearisation at zero decides."""
        values = self(_TRIED)
        ratios, slack = np.r_[self.gain, values / _TRIED], 1 + 1e-6
        rises, bends = np.all(values[:-1] <= slack * values[1:]), np.all(ratios[1:] <= slack * ratios[:-1])
        return bool(rises and bends and ratios[-1] * slack < ratios[0] < 1.1 * ratios[1])

    def check_rounding(self) -> None:
        """Warn if it is lost where u is tiny, since a front's speed is set there."""
        if self(np.array([1e-30]))[0] < 0.5e-30 * self.gain and self.gain > _STEP:
            warn(
                "model.response rounds to zero for tiny u, which cuts off a front's leading edge and slows "
                "it. Write 1 - exp(-u) as -numpy.expm1(-u)."
            )
