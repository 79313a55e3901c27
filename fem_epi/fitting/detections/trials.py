"""Runs of the model reduced to their times of detection, and a surrogate that interpolates between them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.fitting.detections.crossing import crossing_times
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.parameters import DELAY, DETECTION_SHARE, DETECTION_SIZE, Parameter, values_at
from fem_epi.fitting.predictor import Predictor, Team
from fem_epi.keys import Steps

type Times = Callable[[Floats], Floats]  # from a position to each region's time of detection

_OUTPUTS = 64  # of a run, besides the ends of its steps
_RUNS_PER_PARAMETER = 8  # in the design
_SIZE_RATIO = 1.25  # between two detection sizes whose times are kept
_SMOOTHING = 1e-8  # keeps two runs that nearly coincide from making the interpolation singular


@dataclass(frozen=True)
class Trial:
    """A run at a position of the simulated parameters, as its log detection times by size and region."""

    position: Floats
    log_times: Floats


class Trials:
    """Makes trials of a model for the regions `rows`, up to `horizon`. It knows no observation.

    The detection size and the delay only change how a run is read; the other parameters are `simulated`.
    """

    def __init__(
        self, forward: Forward, parameters: Sequence[Parameter], rows: Integers, horizon: float, team: Team
    ) -> None:
        self.parameters, self._team = parameters, team
        self.simulated = np.array([parameter.steps[0] != "fit" for parameter in parameters], bool)
        self._given: Mapping[Steps, float] = {
            ("fit", key): value for key, value in forward.setup["fit"].items()
        }
        bounds = {parameter.steps: (parameter.low, parameter.high) for parameter in parameters}
        by_share = DETECTION_SHARE in bounds or self._given[DETECTION_SHARE] is not None
        self._size = DETECTION_SHARE if by_share else DETECTION_SIZE
        low, high = bounds.get(self._size, (self._given[self._size],) * 2)
        self._sizes = np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _SIZE_RATIO)))
        self._times = np.linspace(0, horizon, _OUTPUTS + 1)

        def run(values: dict[Steps, float], count: int) -> Floats:
            return forward.growth(values, self._times, rows, high, per_person=by_share)

        simulated = [parameter for parameter, runs in zip(parameters, self.simulated, strict=True) if runs]
        self.predictor = Predictor(run, simulated, team)

    def at(self, positions: Sequence[Floats]) -> list[Trial]:
        """Collective. The trials at these positions of the simulated parameters, but for those that fail."""
        return [
            Trial(position, np.log([self._crossings(curves, size) for size in self._sizes]))
            for position, curves in zip(positions, self.predictor(positions, _OUTPUTS), strict=True)
            if curves is not None
        ]

    @cached_property
    def design(self) -> list[Trial]:
        """Collective on first use. A fixed Latin hypercube between the bounds, which all folds share."""
        from scipy.stats import qmc

        if not (count := int(self.simulated.sum())):
            return []
        self._team.announce(f"spreading {_RUNS_PER_PARAMETER * count} runs over the bounds")
        sampler = qmc.LatinHypercube(count, optimization="random-cd", seed=0)
        return self.at(list(sampler.random(_RUNS_PER_PARAMETER * count)))

    def exact(self, positions: Sequence[Floats]) -> list[Floats | None]:
        """Collective. The detection times at these positions of all parameters; None where a run fails."""
        runs = self.predictor([position[self.simulated] for position in positions], _OUTPUTS)
        return [
            None if curves is None else self._crossings(curves, size) + delay
            for curves, (size, delay) in zip(runs, map(self._reading, positions), strict=True)
        ]

    def surrogate(self, trials: Sequence[Trial]) -> Times:
        """Detection times by cubic radial basis functions between the trials, and linear in the log size.

        Too few trials to span the parameters give the times of the first.
        """
        from scipy.interpolate import RBFInterpolator

        positions = np.array([trial.position for trial in trials])
        log_times = np.stack([trial.log_times for trial in trials], axis=1)
        spans = len(trials) > positions.shape[1] > 0
        cardinal = np.eye(len(trials))
        weights = (
            RBFInterpolator(positions, cardinal, kernel="cubic", smoothing=_SMOOTHING) if spans else None
        )

        def times(position: Floats) -> Floats:
            size, delay = self._reading(position)
            level = np.interp(np.log(size), np.log(self._sizes), np.arange(len(self._sizes)))
            shares = weights(position[None, self.simulated])[0] if weights else cardinal[0]
            below, above = shares @ log_times[[math.floor(level), math.ceil(level)]]
            return np.exp(below + level % 1 * (above - below)) + delay

        return times

    def _reading(self, position: Floats) -> tuple[float, float]:
        values = {**self._given, **values_at(self.parameters, position)}
        return values[self._size], values[DELAY]

    def _crossings(self, curves: Floats, size: float) -> Floats:
        # The floor keeps a region that is reached at once from dominating the logarithms.
        return np.maximum(crossing_times(curves[0], curves[1:], size), 1e-4 * self._times[-1])
