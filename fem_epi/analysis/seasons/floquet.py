"""The growth rate and R0 of a seasonal model, from the principal eigenvalue of its period map."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.seasons.period_map import PeriodMap
from fem_epi.analysis.seasons.year import MOST_STEPS
from fem_epi.arrays import Floats, Mask
from fem_epi.errors import SolverError, warn
from fem_epi.parallel import largest, total
from fem_epi.solvers.principal import Mode, PrincipalEigensolver

# Over a period the other modes mostly die out, and each vector of the basis costs a period.
_ATTEMPTS = ((3, 3), (10, 3), (30, 100))
_MOST_LEVELS = 7


class SeasonalGrowth(Growth):
    """As `Growth`, with `linearised` the model's mean over a period. Everything here is collective.

    Each eigenvalue is checked with steps twice as long. They are halved until it meets the tolerance.
    """

    def __init__(self, mean: Linearised, period_map: PeriodMap, within: Mask | None = None) -> None:
        super().__init__(mean, within)
        self.period_map, self._level = period_map, 1
        self._tolerance = mean.system.solver.tolerance
        self.precision = self._tolerance / 10

    @cached_property
    def rows(self) -> Mask:
        """With an age, `linearised` has the course of an infection at time 0, which may infect nobody."""
        return self._within if self.linearised.aged else Growth(self.linearised).rows

    def alone(self, rows: Mask) -> SeasonalGrowth:
        other = SeasonalGrowth(self.linearised, self.period_map, rows & self._within)
        other.rows = self.rows & rows
        return other

    @cached_property
    def principal(self) -> PrincipalEigensolver:
        linear = self.linearised
        return PrincipalEigensolver(
            self.comm,
            self.period_map.layout.size,
            rows=self._weights > 0,
            start=self._by_age(linear.even / linear.units),
            tolerance=self._tolerance * 1e-3 * min(1.0, self.period_map.year.period * linear.scales.slowest),
            attempts=_ATTEMPTS,
            graded=linear.drifts_to_walls,
        )

    @property
    def latest(self) -> Floats:
        summed = np.concatenate(list(self.period_map.layout.densities(self.principal.signed).values()))
        return np.maximum(summed, 0) / largest(self.comm, summed)

    def left_vector(self) -> None:
        return None

    @cached_property
    def threshold(self) -> tuple[float, Mode]:
        mode = self.growth()
        return self._reproduction_number(mode.value) if self.alive else 0.0, mode

    def growth(self, exponent: Floats | None = None, *, left: bool = False) -> Mode:
        """The Floquet exponent, and its eigenfunction at the start of a period."""
        rate = self._exponent(self._balanced(exponent), 1.0, 0.01 * self.linearised.scales.slowest)
        return Mode(rate, self.latest)

    @property
    def decay_guess(self) -> float:
        """A steep exponent grows fast and takes many steps, so the mean rates find a gentle one."""
        linear, rate = self.linearised, self.threshold[1].value
        decay, normal = min(linear.decay_guess, linear.decay_limit / 2), 1.0 * np.array(linear.open_axes)
        if linear.aged or not decay:
            return linear.decay_guess
        mean, normal = Growth(linear, self._within), normal / np.linalg.norm(normal)
        level = mean.growth().value
        while mean.growth(decay * normal).value - level > 2 * rate:
            decay /= 2
        return decay

    def _reproduction_number(self, rate: float) -> float:
        """The growth rate rises with the share 1 / R of the new infections. Secants find its zero."""
        slowest, known = self.linearised.scales.slowest, {1.0: rate}
        if rate == -math.inf:
            return 0.0
        guess = 0.0 if self.linearised.aged else Growth(self.linearised, self._within).reproduction().value
        if (
            guess in (0, math.inf)
            and rate > 0
            and not self._all_age_out
            and self._exponent(self.balance, 0.0, slowest) > -1e-9 * slowest
        ):
            return math.inf
        share = 1 / guess if 1e-3 < guess < math.inf and (guess - 1) * rate > 0 else 0.5 if rate > 0 else 2.0
        for _ in range(40):
            known[share] = self._exponent(self.balance, share, slowest)
            low = max((s for s, k in known.items() if k < 0), default=0.0)
            high = min((s for s, k in known.items() if k >= 0), default=math.inf)
            first, second = sorted(known, key=lambda s: abs(known[s]))[:2]
            rise = (known[second] - known[first]) / (second - first)
            new = first - known[first] / rise if rise > 0 else math.nan
            if abs(new - first) < self.precision * first:
                return 1 / new
            if high - low < 10 * self.precision * low or high < 1e-9:
                return 2 / (low + high) if low else math.inf
            fallback = 4 * low if high == math.inf else math.sqrt(low * high) or high / 8
            share = new if low < new < min(high, 4 * max(known)) else fallback
        raise SolverError("The search for the seasonal R0 did not converge. Check the sizes of the rates.")

    @property
    def _all_age_out(self) -> bool:
        """Then R0 is finite, and without new infections there is no eigenvalue to find."""
        aged = self.linearised.aged
        return all(name in aged and aged[name].least_rate == -math.inf for name in self.linearised.names)

    def _exponent(self, exponent: Floats, share: float, least: float) -> float:
        """Its error is the tolerance times itself, or times the rate `least` if that is more."""
        year, failures = self.period_map.year, 0
        while True:
            last = self._level == _MOST_LEVELS or len(year.steps(self._level)) > MOST_STEPS / 2
            try:
                rate, rough = self._at_level(exponent, share)
            except SolverError:
                # Steps that are too long for a steep exponent give modes that change sign.
                if last or (failures := failures + 1) > 2:
                    raise
            else:
                # At order 4 the error is a 15th of the difference, and at order 3 a 7th.
                error = abs(rate - rough) / 7 / max(abs(rate), least) if rate > -math.inf else 0.0
                if error <= self._tolerance:
                    return rate
                if last:
                    warn(
                        f"analysis.period: {len(year.steps(self._level)):,} steps leave an error of about "
                        f"{7 * error:.1g} in the growth rate. Smooth any rate that jumps as it moves."
                    )
                    return rate
            self._level += 1

    def _at_level(self, exponent: Floats, share: float) -> tuple[float, float]:
        """The Floquet exponent, and the rate at which its eigenfunction grows with steps twice as long."""
        period_map, weights, offsets = self.period_map, self._weights, list[float]()

        def apply(x: Floats) -> Floats:
            image, logarithm = period_map(x, self._level, exponent, share, weights)
            offsets.append(logarithm)
            return np.asarray(image * np.exp(min(logarithm - offsets[0], 700)))

        multiplier = self.principal(apply, self._by_age(self.linearised.units)).value
        if not multiplier > 0:
            return -math.inf, -math.inf
        mode, period = self.principal.signed, period_map.year.period
        image, logarithm = period_map(mode, self._level - 1, exponent, share, weights)
        people = weights * self._by_age(self.linearised.weights)
        ratio = total(self.comm, people * image) / total(self.comm, people * mode)
        rough = (logarithm + math.log(ratio)) / period if ratio > 0 else math.inf
        return (math.log(multiplier) + offsets[0]) / period, rough

    @cached_property
    def _weights(self) -> Floats:
        """One over each row's unit; zero in those that do not count, and in the classes of outbreaks."""
        linear, layout = self.linearised, self.period_map.layout
        weights = self._by_age((self.rows if self.alive else self._within) / linear.units)
        for name, ageing in linear.aged.items():
            layout.views(weights)[name][[age_class for _, age_class in ageing.releases()]] = 0
        return weights

    def _by_age(self, values: Floats) -> Floats:
        """From the rows of `linearised` to those of the period map."""
        layout, spans = self.period_map.layout, self.linearised.spans
        return np.concatenate([np.tile(values[spans[name]], layout[name].age_classes) for name in layout])
