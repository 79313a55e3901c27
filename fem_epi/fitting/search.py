"""The likeliest parameters: Gauss-Newton steps in a trust region, alternating with the dispersion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError
from fem_epi.fitting.likelihood import Rises
from fem_epi.fitting.predictor import Predictor

MAX_STEPS = 60  # of one start
_FIRST_RADIUS = 0.2  # of the trust region, where the bounds are 1 apart
_CHANGE = 0.01  # that a difference should make to the means: well above the error in time, and nearly linear
_GAIN = 0.05  # in log likelihood, below which a step is the last
_SAME_PLACE = 0.02
_DRAWS_PER_START = 3


@dataclass(frozen=True)
class Point:
    """A position, with the dispersion that suits it."""

    position: Floats
    dispersion: float
    log_likelihood: float


class _Rejoined(Exception):
    """A later start has come to where an earlier one ended."""


class Search:
    """One fit to `rises`. Everything here is collective. `on_best` hears of each improvement."""

    def __init__(
        self, predictor: Predictor, rises: Rises, on_best: Callable[[Point], None] | None = None
    ) -> None:
        self.predictor, self.rises, self._on_best = predictor, rises, on_best
        self.best: Point | None = None
        self.converged = True
        self.ends: list[Point] = []  # of the starts that did not rejoin an earlier one
        self.count = int(rises.until.max()) + 1
        self._widths = np.full(len(predictor.parameters), 2e-3)
        self._last_slopes: tuple[Floats, Floats] | None = None

    def run(self, starts: int) -> Point:
        """From the scenario's values, and then from the likeliest of some points spread over the bounds."""
        first = np.array([each.position(each.first) for each in self.predictor.parameters])
        self._descend(first)
        if starts > 1 and len(first):
            from scipy.stats import qmc

            spread = qmc.LatinHypercube(len(first), seed=0).random(_DRAWS_PER_START * (starts - 1))
            tried = [point for point in self._points(list(spread)) if point]
            for point in sorted(tried, key=lambda point: -point.log_likelihood)[: starts - 1]:
                self._descend(point.position)
        if self.best is None:
            raise SolverError("The model could not be run from any start. Try `fem-epi run` on the scenario.")
        return self.best

    @property
    def has_rival(self) -> bool:
        """Whether two starts ended far apart with likelihoods that the counts cannot separate."""
        top = max(end.log_likelihood for end in self.ends)
        rivals = [end.position for end in self.ends if end.log_likelihood > top - 2]
        return bool(np.ptp(rivals, axis=0).max(initial=0) > 0.25)

    def means(self, positions: list[Floats]) -> list[Floats | None]:
        """The expected rises at each position."""
        return [
            None if each is None else self.rises.means(each) for each in self.predictor(positions, self.count)
        ]

    def slopes(self, position: Floats, *, central: bool = False) -> Floats:
        """The derivatives of the means' logarithms, by differences: a column for each parameter."""
        if not central and self._last_slopes and np.array_equal(self._last_slopes[0], position):
            return self._last_slopes[1]
        (base,) = self.means([position])
        assert base is not None
        widths = self._widths * (2 if central else 1) * np.where(position < 0.5, 1, -1)
        ahead = self.means(list(position + np.diag(widths)))
        room = np.abs(widths) <= np.minimum(position, 1 - position)
        again = [index for index, means in enumerate(ahead) if room[index] and (central or means is None)]
        behind = dict(zip(again, self.means(list((position - np.diag(widths))[again])), strict=True))
        slopes = np.zeros((len(base), len(position)))
        for index, width in enumerate(widths):
            sides = ((1, ahead[index]), (-1, behind.get(index)))
            if found := [np.log(means / base) / (sign * width) for sign, means in sides if means is not None]:
                slopes[:, index] = np.mean(found, axis=0)
        typical = np.sqrt(np.average(slopes**2, axis=0, weights=np.minimum(base, 1)))
        self._widths = np.clip(_CHANGE / np.maximum(typical, 1e-30), 1e-6, 0.02)
        self._last_slopes = None if central else (position, slopes)
        return slopes

    def _points(self, positions: list[Floats]) -> list[Point | None]:
        points: list[Point | None] = []
        for position, means in zip(positions, self.means(positions), strict=True):
            if means is None:
                points.append(None)
                continue
            dispersion = self.rises.likeliest_dispersion(means)
            point = Point(position, dispersion, float(self.rises.log_probabilities(means, dispersion).sum()))
            points.append(point)
            if self.best is None or point.log_likelihood > self.best.log_likelihood:
                self.best = point
                if self._on_best:
                    self._on_best(point)
        return points

    def _descend(self, start: Floats) -> None:
        (point,) = self._points([start])
        if point is None:
            return
        if not len(start):
            self.ends.append(point)
            return
        # Far from the answer the likeliest dispersion is tiny, and would flatten the likelihood.
        dispersion, left = max(point.dispersion, 1.0), MAX_STEPS
        try:
            while left > 0:
                point, steps = self._minimise(point.position, dispersion, left)
                left -= steps
                settled = abs(np.log((1 / point.dispersion + 1e-4) / (1 / dispersion + 1e-4))) < 0.2
                dispersion = point.dispersion
                if settled:
                    break
        except _Rejoined:
            return
        self.ends.append(point)
        assert self.best is not None
        if point.log_likelihood >= self.best.log_likelihood - 1:
            self.converged = left > 0

    def _minimise(self, origin: Floats, dispersion: float, steps: int) -> tuple[Point, int]:
        def place(shift: Floats) -> Floats:
            return origin + _FIRST_RADIUS * shift

        def residuals(shift: Floats) -> Floats:
            (means,) = self.means([place(shift)])
            return (
                np.full(len(self.rises), np.inf) if means is None else self.rises.residuals(means, dispersion)
            )

        def jacobian(shift: Floats) -> Floats:
            (point,), (means,) = self._points([place(shift)]), self.means([place(shift)])
            assert point is not None and means is not None
            for end in self.ends:
                near = np.abs(end.position - point.position).max() < _SAME_PLACE
                if near and point.log_likelihood <= end.log_likelihood:
                    raise _Rejoined
            by_mean = self.rises.residual_slopes(means, dispersion)
            return _FIRST_RADIUS * by_mean[:, None] * self.slopes(point.position)

        # SciPy would nudge a start that lies on a bound, and take that nudge for its first radius.
        bounds = ((-1e-6 - origin) / _FIRST_RADIUS, (1 + 1e-6 - origin) / _FIRST_RADIUS)
        gain = min(2 * _GAIN / len(self.rises), 1e-3)
        found = least_squares(residuals, 0 * origin, jacobian, bounds, ftol=gain, xtol=1e-4, max_nfev=steps)
        (point,) = self._points([place(found.x)])
        assert point is not None
        return point, found.nfev
