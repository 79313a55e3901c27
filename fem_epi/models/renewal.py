"""The renewal equation of Diekmann and Thieme, in a medium that may vary from place to place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, positive, warn
from fem_epi.fem.sampling import Coefficient, check_coefficient

_NEAR_ZERO = 1e-7
_TRIED = np.geomspace(1e-4, 1e4, 81)


def _infected_share(u: Floats) -> Floats:
    return -np.expm1(-u)


@dataclass(frozen=True, kw_only=True)
class Renewal:
    """The strength of infection u, which is -log(S / S0) in an SIR model.

        u(t, x) = int_0^t int Gamma(age, x, y) g(u(t - age, y)) dy d(age) + f(t, x)

    Ducasse (2021).

    Args:
        kernel: Gamma(age, x, y) >= 0, from y to x, per area and time. It takes a number and two arrays of
            shape (dimension, n), and returns n values.
        reach: The distance beyond which the kernel is left out.
        max_age: The time since infection beyond which it is left out.
        forcing: f >= 0, a pure number that may depend on the place and on `t`. Default: 0.
        response: The function g, with g(0) = 0. Default: 1 - exp(-u).
        age_step: The width of the youngest cells in age, a time. Default: it follows from the tolerance.
    """

    kernel: Callable[[float, Floats, Floats], ArrayLike]
    reach: float
    max_age: float
    forcing: Coefficient = 0.0
    response: Callable[[Floats], ArrayLike] = _infected_share
    age_step: float | None = None

    def __post_init__(self) -> None:
        for key, form in (("kernel", "Gamma(age, x, y)"), ("response", "g(u)")):
            if not callable(getattr(self, key)):
                raise InputError(f"model.{key} is {getattr(self, key)!r:.60}. Give a function {form}.")
        for key in ("reach", "max_age", "age_step")[: 2 if self.age_step is None else 3]:
            positive(f"model.{key}", getattr(self, key))
        check_coefficient(self.forcing, "model.forcing", ("t",))
        if at_zero := self.respond(np.zeros(1))[0]:
            raise InputError(f"model.response is {at_zero:g} at u = 0. Make it zero there.")

    def respond(self, u: Floats) -> Floats:
        """g(u). A negative u, which only an error in age can cause, counts as zero."""
        with np.errstate(all="ignore"):
            values = np.asarray(self.response(np.maximum(u, 0)), float)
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
        step = _NEAR_ZERO * np.maximum(start, 1)
        here, near, far = (self.respond(start + count * step) for count in range(3))
        return (4 * near - far - 3 * here) / (2 * step)

    @property
    def linear(self) -> float:
        """g'(0)."""
        return float(self.slope(np.zeros(1))[0])

    def check_hypotheses(self) -> None:
        """Refuse a response for which the linearisation at zero does not decide."""
        values = self.respond(_TRIED)
        ratios, slack = np.r_[self.linear, values / _TRIED], 1 + 1e-6
        rises, bends = np.all(values[:-1] <= slack * values[1:]), np.all(ratios[1:] <= slack * ratios[:-1])
        if not (rises and bends and ratios[-1] * slack < ratios[0] < 1.1 * ratios[1]):
            raise InputError(
                "model.response must rise from a finite slope at zero, with g(u) / u falling, for the "
                "threshold, speed and limit theorems to hold. Change it, or simulate instead."
            )

    def check_rounding(self) -> None:
        """A front's speed is set where u is tiny."""
        if self.respond(np.array([1e-30]))[0] < 0.5e-30 * self.linear:
            warn(
                "model.response rounds to zero for tiny u, which cuts off a front's leading edge and slows "
                "it. Write 1 - exp(-u) as -numpy.expm1(-u)."
            )
