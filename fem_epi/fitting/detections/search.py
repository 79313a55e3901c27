"""Censored least squares on detection times, by a trust region on a surrogate of the model.

A search starts from the design that all folds share. The runs that it then chooses stay its own.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from fem_epi.arrays import Floats, Mask
from fem_epi.fitting.detections.trials import Times, Trial, Trials
from fem_epi.fitting.search import OnBest, Point, Search

MAX_STEPS = 40
_GAIN = 0.2  # in log likelihood, below which a step is not worth a run
_FIRST_RADIUS = 0.25  # of the trust region, where the bounds are 1 apart
_SHORTEST = 5e-4  # step
_PROBE = 0.03  # the width of a difference
_RESOLUTION = 1e-3  # of the latest time observed: smaller errors are the solver's
_LEADERS_PER_START = 4  # the best runs, from which the surrogate is searched
_SCAN = np.linspace(0, 1, 9)


class DetectionSearch(Search):
    """Fits the times `observed` in the regions `used`. They and the model's stop at `ceiling`.

    So a region that was never reached costs nothing if the model does not reach it either.
    """

    def __init__(
        self, trials: Trials, observed: Floats, ceiling: float, used: Mask, on_best: OnBest | None = None
    ) -> None:
        super().__init__(on_best)
        self._trials, self._observed, self._ceiling, self._used = trials, observed[used], ceiling, used
        self._first = np.array([parameter.position(parameter.first) for parameter in trials.parameters])
        self._simulated = trials.simulated
        self._least_variance = (_RESOLUTION * (self._observed.max() or ceiling)) ** 2
        self._known: list[Trial] = []
        self._points: list[Point] = []  # one for each known trial
        self._probed: list[Floats] = []  # where runs have been made in every direction

    def information(self, point: Point) -> tuple[Floats, Floats]:
        position, count = point.position, len(point.position)
        ends = np.clip(position + _PROBE / 2 * np.concatenate([np.eye(count), -np.eye(count)]), 0, 1)
        base, *runs = self._trials.exact([position, *ends])
        assert base is not None
        failed = np.array([run is None for run in runs])
        ends[failed] = position
        times = np.array([base if run is None else run for run in runs])[:, self._used]
        widths = np.maximum(np.diagonal(ends[:count] - ends[count:]), 1e-12)
        reached = base[self._used] < self._ceiling
        slopes = ((times[:count] - times[count:]).T / widths)[reached]
        errors = self._errors(base)[reached]
        variance = errors @ errors / max(len(errors) - count, 1) + self._least_variance
        return slopes.T @ slopes / variance, -errors[:, None] * slopes / variance

    def _explore(self, starts: int) -> None:
        self._try([self._first])
        self._learn(self._trials.design)
        if self.best is None:
            return
        # Each round's runs correct the surrogate, which may then point to another valley.
        for done in range(starts if self._simulated.any() else 0):
            if not (hopes := self._hopes(starts)) and done:
                break
            self._try(hopes)
            self.converged = self._refine()
        self.ends = [self.best]

    def _hopes(self, count: int) -> list[Floats]:
        """At most `count` distinct optima of the surrogate, anywhere, that promise to beat the best run."""
        surrogate, known = self._trials.surrogate(self._known), _best_first(self._points)
        leaders = self._distinct(known, _FIRST_RADIUS)[: _LEADERS_PER_START * count]
        optima = _best_first([self._minimise(surrogate, leader.position, 1.0) for leader in leaders])
        promising = [point for point in optima if point.log_likelihood > known[0].log_likelihood + _GAIN]
        return [point.position for point in self._distinct(promising, 2 * _PROBE)[:count]]

    def _distinct(self, points: Sequence[Point], distance: float) -> list[Point]:
        """The points that lie at least this far from every one before them that is kept."""
        kept: list[Point] = []
        for point in points:
            if all(self._distance(point.position, other.position) >= distance for other in kept):
                kept.append(point)
        return kept

    def _refine(self) -> bool:
        """Step to the surrogate's optimum near the best run, until it promises nothing. Says if it did."""
        radius, failures = _FIRST_RADIUS, 0
        for _ in range(MAX_STEPS):
            best = self.best
            assert best is not None
            hope = self._minimise(self._trials.surrogate(self._known), best.position, radius)
            promise, step = (
                hope.log_likelihood - best.log_likelihood,
                self._distance(hope.position, best.position),
            )
            spent = promise < _GAIN or step < _SHORTEST
            # The surrogate's slopes can be trusted only where runs lie close by in every direction.
            probed = any(self._distance(place, best.position) <= 2 * _PROBE for place in self._probed)
            if (spent or failures > 1) and not probed:
                inwards = np.where(best.position < 0.5, _PROBE, -_PROBE)
                self._try(list(best.position + np.diag(inwards)[self._simulated]))
                radius, failures = max(radius, 4 * _PROBE), 0
                self._probed.append(best.position)
            elif spent:
                return True
            else:
                self._try([hope.position])
                assert self.best is not None
                kept = (self.best.log_likelihood - best.log_likelihood) / promise
                failures = failures + 1 if kept < 0.1 else 0
                radius = step / 2 if kept < 0.1 else max(radius, 2 * step) if kept > 0.7 else radius
        return False

    def _try(self, positions: Sequence[Floats]) -> None:
        self._learn(self._trials.at([position[self._simulated] for position in positions]))

    def _learn(self, trials: Sequence[Trial]) -> None:
        """Keep each trial, with the detection size and delay that suit it best."""
        free = ~self._simulated
        for trial in trials:
            times = self._trials.surrogate([trial])
            scan = np.zeros((len(_SCAN) ** free.sum(), len(free)))
            scan[:, self._simulated] = trial.position
            scan[:, free] = list(itertools.product(_SCAN, repeat=free.sum()))
            start = max((self._point(times, row) for row in scan), key=lambda point: point.log_likelihood)
            point = self._minimise(times, start.position, 0.0)
            self._known.append(trial)
            self._points.append(point)
            self._consider(point)

    def _minimise(self, times: Times, start: Floats, radius: float) -> Point:
        """The simulated parameters stay within `radius` of `start`."""
        reach = np.where(self._simulated, radius, 1.0)
        moving, position = reach > 0, start.copy()

        def errors(moved: Floats) -> Floats:
            position[moving] = moved
            return self._errors(times(position))

        if moving.any():
            low, high = np.maximum(start - reach, 0)[moving], np.minimum(start + reach, 1)[moving]
            # SciPy sizes its first step by the start's distance from zero, hence the shift.
            best = least_squares(
                lambda shifted: errors(shifted - 1),
                start[moving] + 1,
                bounds=(low + 1, high + 1),
                diff_step=1e-6,
                ftol=1e-5,
                max_nfev=50,
            )
            position[moving] = best.x - 1
        return self._point(times, position)

    def _errors(self, times: Floats) -> Floats:
        return np.minimum(times[self._used], self._ceiling) - self._observed

    def _point(self, times: Times, position: Floats) -> Point:
        errors = self._errors(times(position))
        squares = float(errors @ errors)
        variance = squares / len(errors) + self._least_variance
        log_likelihood = -len(errors) / 2 * (math.log(2 * math.pi * variance) + 1)
        return Point(position, math.sqrt(squares / len(errors)), log_likelihood)

    def _distance(self, first: Floats, second: Floats) -> float:
        return float(np.abs(first - second)[self._simulated].max())


def _best_first(points: Sequence[Point]) -> list[Point]:
    return sorted(points, key=lambda point: -point.log_likelihood)
