"""The half-plane with a road along its edge, in closed form (Berestycki, Roquejoffre and Rossi 2016, 2020).

The modes exp(k t - a x - b y) satisfy k = r + d (a^2 + b^2) = D a^2 - X(b), with X(b) = mu d b / (nu + d b).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.optimize import brentq, minimize_scalar

from fem_epi.analysis.speeds import Direction, unit


@dataclass(frozen=True)
class RoadAndField:
    """The rates of the linearised model. Angles are in degrees from the road."""

    growth: float  # r, in the field alone
    diffusion: float  # d
    road_diffusion: float = 0.0  # D
    road_entry: float = 0.0  # nu
    road_exit: float = 0.0  # mu

    @property
    def interior(self) -> RoadAndField:
        """The same road with land on both sides: each side has half of it."""
        return replace(self, road_entry=self.road_entry / 2)

    @property
    def is_open(self) -> bool:
        """Whether people both take the road and leave it. If not, it changes no speed."""
        return self.road_entry > 0 and self.road_exit > 0

    @property
    def field_speed(self) -> float:
        """c_SIR."""
        return 2 * math.sqrt(self.diffusion * self.growth)

    @property
    def growth_rate(self) -> float:
        """Travellers do not recover, so an epidemic that fades does so more slowly beside the road."""
        if self.growth >= 0 or not self.is_open:
            return self.growth
        top = math.sqrt(-self.growth / self.diffusion)
        return -self._exchange(_root(lambda b: self._field(0, b) + self._exchange(b), 2 * top))

    @property
    def cone_angle(self) -> float:
        """The widest angle at which the road speeds an outbreak up: zero unless D > 2 d."""
        return _root(self._lead, 90) if self._lead(0) > 1e-10 * self.growth else 0.0

    @property
    def exchange_number(self) -> float:
        """lambda = mu d / (nu c_SIR)."""
        return self.road_exit * self.diffusion / (self.road_entry * self.field_speed)

    @property
    def tail_decay(self) -> float:
        """Along the road, of a steady disturbance where `growth` is negative: a*, or m without a road."""
        m = math.sqrt(-self.growth / self.diffusion)
        if not (self.is_open and self.road_diffusion):
            return m
        return _root(lambda a: self.road_diffusion * a * a - self._exchange(math.sqrt(m * m - a * a)), m)

    def direction(self, angle: float) -> Direction:
        """An oblique front is the line that the outbreak's foremost point has reached."""
        along, across = abs(unit(angle)).tolist()
        decay = math.sqrt(self.growth / self.diffusion)
        if self._lead(angle) <= 0:
            return Direction(angle, self.field_speed, decay, self.field_speed)

        def speed(b: float, cosine: float, sine: float) -> float:
            return self._field(a := self._along(b), b) / (a * cosine + b * sine)

        _, spreading = _least(lambda b: speed(b, along, across), decay)
        b, road_speed = _least(lambda b: speed(b, 1, 0), decay)
        # The tip on the road leads a front until the normal is steeper than that of the outbreak's side.
        if b * along >= self._along(b) * across:
            return Direction(angle, road_speed * along, self._along(b) / along, spreading)
        b = _root(lambda b: b * along - self._along(b) * across, decay)
        return Direction(angle, speed(b, along, across), math.hypot(self._along(b), b), spreading)

    def _field(self, a: float, b: float) -> float:
        return self.growth + self.diffusion * (a * a + b * b)

    def _exchange(self, b: float) -> float:
        return self.road_exit * self.diffusion * b / (self.road_entry + self.diffusion * b)

    def _along(self, b: float) -> float:
        return math.sqrt((self._field(0, b) + self._exchange(b)) / (self.road_diffusion - self.diffusion))

    def _lead(self, angle: float) -> float:
        """By how much the field's own front grows faster on the road than in the field."""
        if not self.is_open:
            return 0.0
        a, b = (abs(unit(angle)) * math.sqrt(self.growth / self.diffusion)).tolist()
        return self.road_diffusion * a * a - self._exchange(b) - 2 * self.growth


def omega(exchange_number: float) -> float:
    """The limit of c_road / (c_SIR sqrt(D / d)) for a fast road, with nu far above sqrt(d r)."""
    return _least(lambda b: (0.25 + b * b) / math.sqrt(0.25 + b * b + exchange_number * b), 0.5)[1]


def _root(function: Callable[[float], float], top: float) -> float:
    return float(brentq(function, 0, top, xtol=1e-300, rtol=1e-14, maxiter=500))


def _least(function: Callable[[float], float], top: float) -> tuple[float, float]:
    search = minimize_scalar(function, bounds=(0, top), method="bounded", options={"xatol": 1e-12 * top})
    return float(search.x), float(search.fun)
