"""Expected totals as a function of the parameters' positions, with runs shared out and remembered."""

from collections import OrderedDict
from collections.abc import Callable, Sequence

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, SolverError, listening
from fem_epi.fitting.parameters import Parameter
from fem_epi.keys import Steps
from fem_epi.parallel import Comm, together

type Run = Callable[[dict[Steps, float], int], Floats]

SHARE = ("fit", "reported_share")
_REMEMBERED_BYTES = 100_000_000


class Stopped(Exception):
    """The fit was asked to stop. Raised on every rank, with the reason."""


class Predictor:
    """`run(values, count)` gives the infections by region, delayed, at the first `count` times.

    Each rank of `team` can do a run alone. All call with the same positions and get the same answers.
    """

    def __init__(
        self,
        run: Run,
        parameters: Sequence[Parameter],
        share: float,
        team: Comm,
        stop: Callable[[], str | None],
    ) -> None:
        self.parameters, self.runs = parameters, 0
        self._run, self._share, self._team, self._stop = run, share, team, stop
        self._memory: OrderedDict[tuple[float, ...], Floats | None] = OrderedDict()

    def values(self, position: Floats) -> dict[Steps, float]:
        """Each parameter's value, by its path."""
        return {each.steps: each.value(at) for each, at in zip(self.parameters, position, strict=True)}

    def __call__(self, positions: Sequence[Floats], count: int) -> list[Floats | None]:
        """Collective. The expected totals at each position; None where the model cannot be run."""
        points = [self.values(position) for position in positions]
        # The reported share only scales a run.
        shares = [point.pop(SHARE, self._share) for point in points]
        keys = [(count, *point.values()) for point in points]
        missing = list(
            {key: point for key, point in zip(keys, points, strict=True) if key not in self._memory}.items()
        )
        for first in range(0, len(missing), self._team.size):
            if reason := self._stop():
                raise Stopped(reason)
            batch = missing[first : first + self._team.size]
            with together(self._team):
                mine = (
                    self._attempt(batch[self._team.rank][1], count) if self._team.rank < len(batch) else None
                )
            self._memory.update(zip((key for key, _ in batch), self._team.allgather(mine), strict=False))
            self.runs += len(batch)
        found = [self._memory[key] for key in keys]
        size = max((run.nbytes for run in found if run is not None), default=1)
        while len(self._memory) > max(_REMEMBERED_BYTES / size, 1):
            self._memory.popitem(last=False)
        return [None if run is None else share * run for share, run in zip(shares, found, strict=True)]

    def _attempt(self, values: dict[Steps, float], count: int) -> Floats | None:
        # A trial may put an outbreak in the sea, or outrun the mesh. The search then steps back.
        try:
            with listening(lambda text: None):
                infections = self._run(values, count)
        except (InputError, SolverError):
            return None
        return infections if np.isfinite(infections).all() else None
