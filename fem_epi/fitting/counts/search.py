"""The likeliest parameters: Gauss-Newton steps in a trust region, alternating with the dispersion."""

import numpy as np
from scipy.optimize import least_squares

from fem_epi.arrays import Floats
from fem_epi.fitting.counts.likelihood import Rises
from fem_epi.fitting.predictor import Predictor
from fem_epi.fitting.search import OnBest, Point, Search

MAX_STEPS = 60  # of one start
_FIRST_RADIUS = 0.2  # of the trust region, where the bounds are 1 apart
_CHANGE = 0.01  # that a difference should make to the means: well above the error in time, and nearly linear
_GAIN = 0.05  # in log likelihood, below which a step is the last
_SAME_PLACE = 0.02
_DRAWS_PER_START = 3


class _Rejoined(Exception):
    """A later start has come to where an earlier one ended."""


class CountSearch(Search):
    """One fit to `rises`."""

    def __init__(self, predictor: Predictor, rises: Rises, on_best: OnBest | None = None) -> None:
        super().__init__(on_best)
        self.predictor, self.rises = predictor, rises
        self.count = int(rises.until.max()) + 1
        self._widths = np.full(len(predictor.parameters), 2e-3)
        self._last_slopes: tuple[Floats, Floats] | None = None

    def _explore(self, starts: int) -> None:
        """From the scenario's values, and then from the likeliest of some points spread over the bounds."""
        first = np.array([parameter.position(parameter.first) for parameter in self.predictor.parameters])
        self._descend(first)
        if starts > 1 and len(first):
            from scipy.stats import qmc

            spread = qmc.LatinHypercube(len(first), seed=0).random(_DRAWS_PER_START * (starts - 1))
            tried = [point for point in self._points(list(spread)) if point]
            for point in sorted(tried, key=lambda point: -point.log_likelihood)[: starts - 1]:
                self._descend(point.position)

    def information(self, point: Point) -> tuple[Floats, Floats]:
        rises = self.rises
        slopes, (means,) = self.slopes(point.position, central=True), self.means([point.position])
        assert means is not None
        regions, rows = np.unique(rises.rows, return_inverse=True)
        by_region = np.zeros((len(regions), len(point.position)))
        np.add.at(by_region, rows, rises.scores(means, point.dispersion)[:, None] * slopes)
        return slopes.T @ (rises.information(means, point.dispersion)[:, None] * slopes), by_region

    def means(self, positions: list[Floats]) -> list[Floats | None]:
        """The expected rises at each position."""
        return [
            None if totals is None else self.rises.means(totals)
            for totals in self.predictor(positions, self.count)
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
            differences = [
                np.log(means / base) / (sign * width) for sign, means in sides if means is not None
            ]
            if differences:
                slopes[:, index] = np.mean(differences, axis=0)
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
            self._consider(point)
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
        solution = least_squares(
            residuals, 0 * origin, jacobian, bounds, ftol=gain, xtol=1e-4, max_nfev=steps
        )
        (point,) = self._points([place(solution.x)])
        assert point is not None
        return point, solution.nfev
