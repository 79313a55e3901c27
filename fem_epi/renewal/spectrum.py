"""The threshold, the speeds and the limit of the renewal equation (Ducasse 2021)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fem_epi.analysis.growth import rate_at_one
from fem_epi.analysis.speeds import Direction, Speeds
from fem_epi.arrays import Floats
from fem_epi.kernels.symmetry import balancing_exponent
from fem_epi.parallel import anywhere, largest, together
from fem_epi.renewal.system import RenewalSystem
from fem_epi.solvers.newton import newton
from fem_epi.solvers.principal import PrincipalEigensolver

_FOREVER = 1e12  # maximal ages, after which the forcing is taken to have settled
_LARGEST_EXPONENT = 600


class RenewalSpectrum:
    """The equation linearised at u = 0. Everything here is collective."""

    def __init__(self, system: RenewalSystem) -> None:
        self.memory, self.gain, self.domain = system.memory, system.model.linear, system.nodes.domain
        self.principal = PrincipalEigensolver(system.comm, system.nodes.size)
        layers = self.memory.layers
        self._balance = balancing_exponent(layers.log_moment, self.domain, layers.steepest)
        self._rate = 0.0

    def multiplier(self, exponent: Floats | float = 0.0, rate: float = 0.0) -> float:
        """lambda_1(rho, c, e), with exponent = rho e and rate = rho c."""
        if -rate * self.memory.ages[-1] > _LARGEST_EXPONENT:
            return np.inf
        return self.gain * self.principal(self.memory.discounted(self._balance + exponent, rate).apply).value

    def growth(self, exponent: Floats | float = 0.0) -> float:
        """The rate at which exp(-exponent.x) times a periodic function grows."""
        scale = 1 / self.memory.history.widths[0]
        self._rate = rate_at_one(lambda rate: self.multiplier(exponent, rate), self._rate, scale)
        return self._rate

    def directions(self, angles: Sequence[float], notes: list[str]) -> list[Direction]:
        layers, open_axes = self.memory.layers, (self.domain.periods > 0).tolist()
        speeds = Speeds(self.growth, open_axes, 1 / layers.deviation, layers.decay_limit)
        found = [speeds.direction(angle) for angle in angles]
        notes += speeds.notes
        for each in found:
            if each.front_speed is not None and each.tail_decay is not None:
                turn = np.radians(each.angle)
                normal = np.array([np.cos(turn), np.sin(turn)])[: self.domain.dimension]
                self.memory.check_tail(each.tail_decay * normal, each.tail_decay * each.front_speed)
        return found


def limit(system: RenewalSystem, *, forced: bool) -> Floats:
    """Collective. The largest u = V g(u), plus the last forcing if `forced`. V sums Gamma over age."""
    model, nodes = system.model, system.nodes
    whole = system.memory.discounted(np.zeros(nodes.domain.dimension), 0.0)
    last = system.forcing(_FOREVER * model.max_age) if forced else 0.0
    if forced and not anywhere(system.comm, last):
        return np.zeros(nodes.size)

    def linearised(u: Floats) -> tuple[Callable[[Floats], Floats], Any]:
        with together(system.comm):
            slope = model.slope(u)
        return lambda change: change - whole.apply(slope * change), None

    def residual(u: Floats) -> Floats:
        return u - whole.apply(system.respond(u)) - last

    # Newton from below would find u = 0. From above, concavity makes it fall to the largest solution.
    mass, top = largest(system.comm, whole.apply(np.ones(nodes.size))), largest(system.comm, last)
    levels = np.geomspace(1e-12, 1e12, 81)
    above = levels[levels >= mass * model.respond(levels) + top].min(initial=levels[-1])
    return np.maximum(newton(residual, linearised, np.full(nodes.size, above), system.comm, "The limit"), 0)
