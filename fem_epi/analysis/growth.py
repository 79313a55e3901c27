"""R0 and the growth rate: the principal eigenvalues of V^-1 F and of F - V."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fem_epi.analysis.drift_and_crowding import drift_balance, kernel_balance
from fem_epi.analysis.linearised import Linearised
from fem_epi.arrays import Floats, Mask
from fem_epi.errors import SolverError
from fem_epi.parallel import anywhere, smallest
from fem_epi.solvers.principal import Mode, PrincipalEigensolver


class Growth:
    """The eigenvalues of a linearised system. Everything here is collective.

    An `exponent` q asks for exp(-q.x) times a periodic function. With `left`, the vector is the adjoint's.
    Only the rows `within` count, which is all by default.
    """

    precision = 1e-8  # the relative accuracy to which it is worth finding a speed

    def __init__(self, linearised: Linearised, within: Mask | None = None) -> None:
        self._within = np.ones(linearised.size, bool) if within is None else within
        self.linearised = linearised if within is None else linearised.within(within)
        self.comm, self._scale, self._last = linearised.comm, linearised.scale, math.nan
        self._shift: tuple[tuple[float, ...], float] = ((), math.nan)  # the latest, and its exponent
        self.balance = kernel_balance(linearised) if linearised.contacts else drift_balance(linearised)

    @cached_property
    def principal(self) -> PrincipalEigensolver:
        """The eigensolver, which holds the latest eigenvector."""
        linear = self.linearised
        return PrincipalEigensolver(
            self.comm,
            linear.size,
            rows=self._within,
            start=linear.even / linear.units,
            graded=linear.drifts_to_walls,
        )

    @property
    def latest(self) -> Floats:
        """The latest eigenvector, in the rows of `linearised`."""
        return self.principal.vector

    @cached_property
    def rows(self) -> Mask:
        """Those that infections reach and that lead to more. A closed road has modes that infect nobody."""
        linear = self.linearised
        return linear.on_the_way(to_infections=False) & linear.on_the_way(to_infections=True)

    @property
    def alive(self) -> bool:
        """Whether any case can lead to another."""
        return anywhere(self.comm, self.rows)

    @property
    def decay_guess(self) -> float:
        """An exponent gentle enough to start the search for a speed from."""
        return self.linearised.decay_guess

    def alone(self, rows: Mask) -> Growth:
        """That of some rows, such as an island's or a strain's, which the others do not feed."""
        other = Growth(self.linearised, rows & self._within)
        other.rows = self.rows & rows
        return other

    def left_vector(self) -> Floats | None:
        """The adjoint's eigenfunction for the growth rate."""
        return self.growth(left=True).vector

    def _units(self, left: bool) -> Floats:
        """The left eigenfunction is what a person is worth, so its unit is one over a head count."""
        linear = self.linearised
        if not left:
            return linear.units
        nodes = [linear.system.movement.nodes[name] for name in linear.names]
        return 1 / (linear.units * np.concatenate([np.full(own.size, own.extent) for own in nodes]))

    @cached_property
    def threshold(self) -> tuple[float, Mode]:
        """R0, and the growth rate with its eigenfunction."""
        number = self.reproduction().value
        number *= number > 1e-40  # what is left of a flow such as S I^2, whose slope is taken just above zero
        if number > 1 and self._is_bounded:
            return number, self._directly(self.balance, left=False)
        return number, self.growth()

    @property
    def _is_bounded(self) -> bool:
        return bool(self.linearised.contacts) and not (self.linearised.aged or self.linearised.moves)

    def reproduction(self, exponent: Floats | None = None, rate: float = 0.0, *, left: bool = False) -> Mode:
        """The cases that one case causes, each discounted at `rate`. It may be infinite."""
        linear, rows, exponent = self.linearised, self.rows, self._balanced(exponent)
        if not linear.stable(rate, exponent, rows):
            return Mode(math.inf, self.principal.vector)
        infect, weights = linear.infection(rate, exponent, transpose=left), linear.weights if left else 1.0
        return self.principal(
            lambda x: rows * linear.matrix.solve(rows * infect(rows * weights * x), left) / weights,
            self._units(left),
        )

    def growth(self, exponent: Floats | None = None, *, left: bool = False) -> Mode:
        """The rate at which the infection grows."""
        linear, alive = self.linearised, self.alive
        floor = max((ageing.least_rate for ageing in linear.aged.values()), default=-math.inf)
        if not linear.aged and not (alive and any(c.new_infections for c in linear.matrix_free)):
            return self._by_inversion(self._balanced(exponent), self.rows if alive else self._within, left)
        if not alive:
            return Mode(floor, np.zeros(linear.size))
        if self._last > 0 and self._is_bounded:
            return self._directly(self._balanced(exponent), left)
        guess = 0.0 if math.isnan(self._last) else self._last
        self._last = rate_at_one(
            lambda k: self.reproduction(exponent, k, left=left).value, guess, self._scale
        )
        return Mode(max(self._last, floor), self.principal.vector)

    def _balanced(self, exponent: Floats | None) -> Floats:
        return self.balance if exponent is None else self.balance + exponent

    def _directly(self, exponent: Floats, left: bool) -> Mode:
        """Without movement F - V is bounded, and a positive growth rate stands clear of its other modes."""
        linear, rows, weights = self.linearised, self.rows, self.linearised.weights if left else 1.0
        linear.fill(-self._scale, exponent, rows)
        infect = linear.infection(0.0, exponent, transpose=left)

        def apply(x: Floats) -> Floats:
            return rows * (infect(given := rows * weights * x) - linear.matrix.apply(given, left)) / weights

        mode = self.principal(apply, self._units(left))
        self._last = mode.value - self._scale
        return Mode(self._last, mode.vector)

    def _by_inversion(self, exponent: Floats, rows: Mask, left: bool) -> Mode:
        """The principal eigenvalue is the nearest to any shift above it."""
        if left and self._shift[0] == tuple(exponent):
            shift = self._shift[1]
            self.linearised.fill(shift, exponent, rows, new=True)
        else:
            shift = self._shift_above(exponent, rows)
        matrix, weights = self.linearised.matrix, self.linearised.weights if left else 1.0
        mode = self.principal(
            lambda x: rows * matrix.solve(rows * weights * x, left) / weights, self._units(left)
        )
        self._shift, self._last = (tuple(exponent), shift), shift - 1 / mode.value
        return Mode(self._last, mode.vector)

    def _shift_above(self, exponent: Floats, rows: Mask) -> float:
        """A rate above all eigenvalues, for which `matrix` is left filled."""
        cold = math.isnan(self._last)
        base = 0.0 if cold else self._last
        margin = 1.1 * self._scale if cold else max(0.1 * abs(base), 1e-3 * self._scale)
        while not self.linearised.stable(base + margin, exponent, rows, new=True):
            if (margin := 4 * margin) > 1e100 * self._scale:
                raise SolverError("The growth rate has no upper bound. Check the signs of the model's terms.")
        shift = base + margin
        return self._lowered(self._lowered(shift, exponent, rows), exponent, rows) if cold else shift

    def _lowered(self, shift: float, exponent: Floats, rows: Mask) -> float:
        """A shift near Collatz and Wielandt's upper bound, which separates a large map's crowded spectrum."""
        image: Floats = self.linearised.even * rows
        for _ in range(6):
            given, image = image, rows * self.linearised.matrix.solve(image) * self._scale
        seen = (image > 0) & (given > 0)
        lower = shift - 0.97 * self._scale * smallest(self.comm, given[seen] / image[seen])
        return next(rate for rate in (lower, shift) if self.linearised.stable(rate, exponent, rows, new=True))


def rate_at_one(multiplier: Callable[[float], float], guess: float, scale: float) -> float:
    """The rate at which a falling `multiplier` is 1, or below which it is infinite. `scale` is its unit."""
    low, high, rate = -math.inf, math.inf, guess
    before: tuple[float, float] | None = None
    for turn in range(200):
        # The reciprocal is linear in the rate where people recover at one constant rate.
        excess = 1 / max(multiplier(rate), 1e-100) - 1
        low, high = (low, rate) if excess > 0 else (rate, high)
        reach = scale + abs(rate)
        if abs(excess) < 1e-11 or high - low < 1e-10 * reach:
            return rate
        step = -excess * reach
        if before and excess != before[1]:
            step = -excess * (rate - before[0]) / (excess - before[1])
            if abs(excess * before[1]) < 1e-10 and abs(step) < 1e-4 * reach:
                return rate + step
        before = (rate, excess) if excess > -1 else before
        rate += min(max(step, -reach), 4 * reach)
        if math.isfinite(high - low) and (not low < rate < high or excess == -1 or (turn > 6 and turn % 2)):
            rate = (low + high) / 2
        elif not low < rate < high:
            rate = high - reach if excess > 0 else low + reach
    raise SolverError(
        "The search for the growth rate did not converge. Check the sizes of the model's rates."
    )
