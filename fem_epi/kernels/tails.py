"""A user's kernel far out: how fast it falls, and what cutting it at its reach costs."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import logsumexp

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import warn
from fem_epi.kernels.shapes import CustomKernel
from fem_epi.parallel import on_root

RINGS = 64  # per reach
REACHES = 16
ALLOWED_LOSS = 1e-4
# An exponential's rate is the same at twice the distance. A power law's is halved.
STEADY = 0.9


def scattered(bounds: Floats, count: int) -> Floats:
    """Points that fill a box evenly, and line up with no lattice."""
    shares = (np.arange(1, count + 1)[:, None] * np.array([0.7548776662, 0.5698402910])) % 1
    return bounds[0] + shares[:, : bounds.shape[1]] * (bounds[1] - bounds[0])


class Tail:
    """The kernel's mean over scattered targets, along rays out to many reaches. Making it is collective."""

    def __init__(self, kernel: CustomKernel, domain: Domain) -> None:
        self.reach, bounds = kernel.reach, domain.bounds
        angles = np.linspace(0, 2 * np.pi, 2 if domain.dimension == 1 else 16, endpoint=False)
        rays = np.column_stack([np.cos(angles), np.sin(angles)])[:, : domain.dimension]
        self.radii = (np.arange(RINGS * REACHES) + 0.5) * kernel.reach / RINGS
        self.steps = self.radii[:, None, None] * rays
        self.values = on_root(domain.comm, lambda: _probe(kernel, bounds, self.steps))
        self.decay_limit = kernel.decay_limit if kernel.decay_limit < math.inf else self._rate()
        fits = (np.abs(self.steps) <= np.where(domain.periods > 0, np.inf, bounds[1] - bounds[0])).all(axis=2)
        with np.errstate(divide="ignore"):
            self.log_masses = np.log(fits * self.values * self.radii[:, None] ** (domain.dimension - 1))

    def log_moment(self, exponent: Floats) -> float:
        """The logarithm of the weighted kernel's mass within its reach, up to a constant."""
        return float(logsumexp(self.log_masses[:RINGS] + self.steps[:RINGS] @ exponent))

    def warn_if_heavy(self) -> None:
        if self.log_masses[RINGS:].max() > -np.inf:
            warn(
                "model.kernel has no exponential moment: its tail falls more slowly than any exponential, "
                f"so fronts accelerate and have no speed. It is cut at reach = {self.reach:g}, which then "
                "sets the speed of a simulated front. Use a thinner tail, or return 0 beyond the longest "
                "real contact."
            )

    def warn_if_cut(self, exponent: Floats) -> None:
        logs = self.log_masses + self.steps @ exponent
        if logs.max() > -np.inf:
            rings = np.exp(logs - logs.max()).sum(axis=1)
            if (lost := rings[RINGS:].sum() / rings.sum()) > ALLOWED_LOSS:
                what = "weight at the front's leading edge" if exponent.any() else "mass"
                warn(f"model.kernel loses {lost:.2%} of its {what} beyond reach = {self.reach:g}. Raise it.")

    def _rate(self) -> float:
        """The exponential rate far out: inf if it keeps growing, and 0 if it keeps falling."""
        envelope = np.maximum.accumulate(self.values.max(axis=1)[::-1])[::-1]
        if envelope[-1] == 0 and envelope[envelope > 0].min(initial=1) > 1e-250:
            return math.inf  # it ended, and not by underflow
        last = int(np.count_nonzero(envelope > 1e-290)) - 1
        at = [last // 4, last // 2, last]
        if len(set(at)) < 3:
            return math.inf
        nearer, further = -np.diff(np.log(envelope[at])) / np.diff(self.radii[at])
        if further <= STEADY * nearer:
            return 0.0
        return math.inf if STEADY * further > nearer else float(further)


def _probe(kernel: CustomKernel, bounds: Floats, steps: Floats) -> Floats:
    """Values that are not finite count as zero: the function need not make sense far outside the domain."""
    z = steps.reshape(-1, steps.shape[2])
    with np.errstate(all="ignore"):
        values = np.array(
            [kernel.between(np.tile(x, (len(z), 1)), x - z, checked=False) for x in scattered(bounds, 12)]
        )
    return np.where((values > 0) & (values < np.inf), values, 0).mean(axis=0).reshape(steps.shape[:2])
