"""Speeds and decay rates by direction, from the growth rate k(q) of exp(-q.x) times a periodic function.

    c*(e) = min k(s e) / s,    w(e) = min over normals n of c*(n) / (n.e)

Angles are in degrees from the x axis.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.analysis.growth import Growth, rate_at_one
from fem_epi.analysis.minimum import least
from fem_epi.analysis.not_applicable import noting_reason
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable

NEAREST_LIMIT = 0.999  # of the decay rate at which a kernel's moment ends
LONGEST_LEAP = 3.0


@dataclass(frozen=True)
class Direction:
    """The speed and decay rate of a planar front with this normal, and an outbreak's speed along this ray."""

    angle: float
    front_speed: float | None = None
    tail_decay: float | None = None
    spreading_speed: float | None = None


def unit(angle: float, dimension: int = 2) -> Floats:
    """The direction at an angle."""
    return np.array([math.cos(math.radians(angle)), math.sin(math.radians(angle))])[:dimension].round(15)


def leads_away(angle: float, open_axes: Sequence[bool]) -> bool:
    """Whether the domain is endless in this direction."""
    return not (np.abs(unit(angle)) > 1e-12)[~np.array([*open_axes, False][:2])].any()


class Speeds:
    """Front and spreading speeds by direction, from the growth rate of each exponential.

    `guess` is a decay rate, and all must stay below `limit`. `notes` says why an answer is missing."""

    def __init__(
        self,
        growth: Callable[[Floats], float],
        open_axes: Sequence[bool],
        guess: float,
        limit: float = math.inf,
        precision: float = 1e-8,
    ) -> None:
        self._precision = precision
        self._growth, self._open, self._guess = growth, list(open_axes), guess
        self._limit = min(NEAREST_LIMIT * limit, 1e100)
        self._speeds: dict[float, float] = {}
        self._places: dict[float, float] = {}  # of each normal's minimum, on the scale of `_decay`
        self.notes: list[str] = []

    def direction(self, angle: float) -> Direction:
        """All that applies at an angle."""
        speed = decay = spreading = None
        with noting_reason(self.notes):
            if not leads_away(angle, self._open):
                raise NotApplicable(
                    f"No speed at {angle:g} degrees: the domain does not go on in that direction."
                )
            speed, decay = self.front(angle), self._decay(self._places[_turned(angle)])
            spreading = (
                speed
                if sum(self._open) == 1
                else _along_ray(self.front, self._speeds, angle, self._precision)
            )
            if spreading <= 0:
                spreading = None
                raise NotApplicable(
                    f"An outbreak does not spread at {angle:g} degrees: a drift carries it away."
                )
        return Direction(angle, speed, decay, spreading)

    def outline(self) -> Floats | None:
        """In a plane, the edge of a localised outbreak after a long time, over that time, to about 0.5%."""
        if sum(self._open) < 2:
            return None
        with noting_reason(self.notes):
            for angle in range(0, 360, 45):
                self.front(angle)
            doubtful, width = np.arange(0.0, 360, 45), 45.0
            while len(doubtful) and width > 2:
                width /= 2
                expected = _round_the_clock(self._speeds, doubtful + width)
                speeds = np.array([self.front(angle + width) for angle in doubtful])
                missed = doubtful[np.abs(speeds - expected) > 0.01 * np.abs(speeds)]
                doubtful = np.sort(np.concatenate([missed, missed + width]))
            angles = np.linspace(0, 360, 721)
            return _enclosed(angles, _round_the_clock(self._speeds, angles))
        return None

    def _decay(self, place: float) -> float:
        return self._limit * math.tanh(math.exp(place) / self._limit)

    def front(self, angle: float) -> float:
        """The speed of a planar front whose normal leads away."""
        if (angle := _turned(angle)) in self._speeds:
            return self._speeds[angle]
        if not self._limit:
            raise NotApplicable(
                "No speed: model.kernel has no exponential moment, so an outbreak keeps gathering speed."
            )
        normal = unit(angle, len(self._open))

        def speed(place: float) -> float:
            return self._growth(self._decay(place) * normal) / self._decay(place)

        start, step = self._start(angle, normal)
        if (minimum := least(speed, {start: speed(start)}, step, self._precision)) is None:
            raise NotApplicable(
                f"No front moves at {angle:g} degrees: nothing carries the infection that way."
            )
        self._places[angle], self._speeds[angle] = minimum
        return self._speeds[angle]

    def _start(self, angle: float, normal: Floats) -> tuple[float, float]:
        """Where to look first, and how far off that may be."""
        if self._places:
            gap = min(abs(_turned(other - angle + 180) - 180) for other in self._places)
            angles, places = np.array(list(self._places.items())).T
            return float(np.interp(angle, angles, places, period=360)), min(0.01 + gap / 1000, 0.1)
        decay, level = min(self._guess, self._limit / 2), self._growth(0 * normal)
        for _ in range(8):
            rise = (self._growth(decay * normal) - level) / level
            # The factor is exact for plain diffusion. A kernel's moment grows far faster, hence the cap.
            factor = min(1 / math.sqrt(max(abs(rise), 1e-12)), LONGEST_LEAP)
            decay = min(decay * factor, self._limit)
            if factor < LONGEST_LEAP or decay == self._limit:
                break
        return math.log(decay), 0.1


def speeds_of(growth: Growth) -> Speeds:
    """Those of a linearised system."""
    linear = growth.linearised
    return Speeds(
        lambda q: growth.growth(q).value,
        linear.open_axes,
        growth.decay_guess,
        linear.decay_limit,
        growth.precision,
    )


def steady_decay(
    multiplier: Callable[[Floats], float],
    ray: float,
    open_axes: Sequence[bool],
    guess: float,
    limit: float = math.inf,
) -> float:
    """How fast a local disturbance of a stable state fades along a ray. `multiplier(q)` is R at exp(-q.x)."""
    lengths: dict[float, float] = {}

    def length(angle: float) -> float:
        normal, top = unit(angle, len(open_axes)), NEAREST_LIMIT * limit
        start = 1 / [*lengths.values()][-1] if lengths else min(guess, top / 2)
        while not lengths and 2 * start < top and multiplier(2 * start * normal) < 1:
            if (start := 2 * start) > 1e9 * guess:
                raise NotApplicable("The final state has no tail: nothing carries the infection away.")

        def at(place: float) -> float:
            decay = start * math.exp(-place)
            return multiplier(decay * normal) if decay < top else math.inf

        lengths[_turned(angle)] = math.exp(rate_at_one(at, 0.0, 0.4)) / start
        return lengths[_turned(angle)]

    if not limit:
        raise NotApplicable("The final state has no exponential tail, as model.kernel has none.")
    if not multiplier(np.zeros(len(open_axes))) < 1 - 1e-8:
        raise NotApplicable("The final state has no exponential tail: it lies on the threshold.")
    planar = length(ray)
    return 1 / (planar if sum(open_axes) == 1 else _along_ray(length, lengths, ray))


def _along_ray(
    by_normal: Callable[[float], float], known: dict[float, float], ray: float, precision: float = 1e-8
) -> float:
    """The least of f(n) / (n.e) over normals n. It is convex in the tangent of their angle with the ray."""

    def oblique(place: float) -> float:
        value = by_normal(ray + math.degrees(math.atan(math.sinh(place)))) * math.cosh(place)
        if value <= 0:
            raise _Behind
        return value

    turns = {math.radians(_turned(normal - ray + 180) - 180): value for normal, value in known.items()}
    points = {math.asinh(math.tan(t)): value / math.cos(t) for t, value in turns.items() if abs(t) < 1.5}
    try:
        minimum = (
            least(oblique, _thinned(points), 0.15, max(2e-6, 20 * precision))
            if min(points.values()) > 0
            else None
        )
    except _Behind:
        return 0.0
    return minimum[1] if minimum else 0.0


class _Behind(Exception):
    """A front that retreats lies across the ray."""


def _thinned(points: dict[float, float]) -> dict[float, float]:
    """Without those that nearly coincide with another, whose difference would be mostly error."""
    return {x: points[x] for x in {round(x * 200): x for x in points}.values()}


def _turned(angle: float) -> float:
    return round(float(angle), 10) % 360


def _round_the_clock(known: dict[float, float], angles: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    x, y = np.array(sorted(_thinned(known).items())).T
    return np.asarray(CubicSpline(np.append(x, x[0] + 360), np.append(y, y[0]), bc_type="periodic")(angles))


def _enclosed(angles: Floats, speeds: Floats) -> Floats:
    """The edge of the set that lies behind every one of these fronts."""
    normals = np.array([unit(angle) for angle in angles])
    centre = 2 * (speeds[1:, None] * normals[1:]).mean(axis=0)
    cosines = np.maximum(normals @ normals.T, 1e-9)
    return centre + normals * ((speeds - normals @ centre) / cosines).min(axis=1)[:, None]
