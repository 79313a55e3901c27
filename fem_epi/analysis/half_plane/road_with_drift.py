"""The half-plane with drift along its edge, directional diffusion, or losses on the road.

A mode exp(k t - a x - b y) grows in the field at f(a, b) = r + d_x a^2 + w a + d_y b^2, and on the road at
g(a, b) = D a^2 + q a - m + nu mu / (n + d_y b). The road binds a mode where the two agree for some b > 0.
Berestycki, Roquejoffre and Rossi (2013, "further effects") have the case of a current and deaths on the road.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from fem_epi.analysis.speeds import Direction, unit
from fem_epi.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class RoadWithDrift:
    """The rates of the linearised model. Angles are in degrees from the road."""

    growth: float  # r
    diffusion_along: float  # d_x
    diffusion_across: float  # d_y
    drift: float  # w
    road_diffusion: float = 0.0  # D
    road_drift: float = 0.0  # q
    road_entry: float = 0.0  # nu
    road_exit: float = 0.0  # mu
    field_loss: float = 0.0  # n: all that the field loses along the road, nu included
    road_loss: float = 0.0  # m: all that the road loses, mu included

    def rate_along(self, a: float) -> float:
        """The growth rate of exp(-a x) times the best profile across the half-plane."""
        level, exchange = self._field(a, 0.0), self.road_entry * self.road_exit

        def excess(b: float) -> float:
            returning = exchange / (self.field_loss + self.diffusion_across * b)
            return (
                (self.road_diffusion * a + self.road_drift) * a
                - self.road_loss
                + returning
                - self._field(a, b)
            )

        if not exchange > 0 or (lead := excess(0.0)) <= 0:
            return level
        top = 2 * math.sqrt(lead / self.diffusion_across)
        return self._field(a, brentq(excess, 0, top, xtol=1e-14 * top)) if excess(top) < 0 else level

    def direction(self, angle: float) -> Direction:
        """An oblique front is the line that the outbreak's foremost point has reached."""
        if unit(angle)[1] < 0:
            return Direction(angle)
        ray = math.degrees(math.acos(unit(angle)[0]))
        bounds = max(ray - 89.99, 0.0), min(ray + 89.99, 180.0)

        def along_ray(normal: float) -> float:
            return self._front(normal)[0] / math.cos(math.radians(normal - ray))

        search = minimize_scalar(along_ray, bounds=bounds, method="bounded", options={"xatol": 1e-7})
        spreading = min(float(search.fun), *map(along_ray, bounds))
        return Direction(angle, *self._front(ray), spreading if spreading > 0 else None)

    def outline(self) -> Floats:
        """The edge of a localised outbreak after a long time, over that time: the envelope of the fronts."""
        angles = np.linspace(0, 180, 361)
        speeds, normals = (
            np.array([self._front(angle)[0] for angle in angles]),
            np.array([*map(unit, angles)]),
        )
        turning = np.gradient(speeds, np.radians(angles), edge_order=2)
        edge = speeds[:, None] * normals + turning[:, None] * normals[:, ::-1] * [-1, 1]
        return np.vstack([[speeds[0], 0], edge, [-speeds[-1], 0]])

    def tail_decay(self, in_field: float) -> float:
        """Along the road, of a steady disturbance that would fade at the rate `in_field` without it."""
        behind = replace(self, growth=-(self.diffusion_along * in_field + self.drift) * in_field)
        if behind.rate_along(in_field) <= 1e-12 * abs(behind.growth):
            return in_field
        return float(brentq(behind.rate_along, 0, in_field, xtol=1e-14 * in_field))

    def _field(self, a: float, b: float) -> float:
        return self.growth + (self.diffusion_along * a + self.drift) * a + self.diffusion_across * b * b

    def _front(self, angle: float) -> tuple[float, float]:
        """The speed and the decay rate of the front with this normal."""
        along, across = unit(angle).tolist()

        def speed(logarithm: float) -> float:
            decay = math.exp(logarithm)
            return max(self._field(decay * along, decay * across), self.rate_along(decay * along)) / decay

        middle = (
            math.log(self.growth / (self.diffusion_along * along**2 + self.diffusion_across * across**2)) / 2
        )
        search = minimize_scalar(
            speed, bounds=(middle - 25, middle + 25), method="bounded", options={"xatol": 1e-9}
        )
        return float(search.fun), math.exp(search.x)
