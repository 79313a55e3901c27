"""Infections as a function of the parameters' positions, with runs shared out and remembered."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, SolverError, silenced
from fem_epi.fitting.parameters import SHARE, Parameter, values_at
from fem_epi.keys import Steps
from fem_epi.parallel import Comm, together

type Run = Callable[[dict[Steps, float], int], Floats]

_REMEMBERED_BYTES = 100_000_000
_RUNS_PER_MESSAGE = 10


class Stopped(Exception):
    """The fit was asked to stop. Raised on every rank, with the reason."""


@dataclass(frozen=True)
class Team:
    """The ranks that each do whole runs. `stop` gives a reason to end early; `announce` tells of progress."""

    comm: Comm
    stop: Callable[[], str | None] = lambda: None
    announce: Callable[[str], None] = lambda text: None


class Predictor:
    """Runs the forward model, shared among the ranks and with a memory of earlier runs.

    `run(values, count)` gives the infections by region at the first `count` times.

    All ranks of `team` call with the same positions and get the same answers.
    """

    def __init__(self, run: Run, parameters: Sequence[Parameter], team: Team, share: float = 1.0) -> None:
        self.parameters, self.runs = parameters, 0
        self._run, self._share, self._team = run, share, team
        self._memory: OrderedDict[tuple[float, ...], Floats | None] = OrderedDict()

    def __call__(self, positions: Sequence[Floats], count: int) -> list[Floats | None]:
        """Collective. The reported `share` of the infections at each position; None where a run fails."""
        points = [values_at(self.parameters, position) for position in positions]
        # The reported share only scales a run.
        shares = [point.pop(SHARE, self._share) for point in points]
        keys = [(count, *point.values()) for point in points]
        missing = list(
            {key: point for key, point in zip(keys, points, strict=True) if key not in self._memory}.items()
        )
        comm = self._team.comm
        for first in range(0, len(missing), comm.size):
            if reason := self._team.stop():
                raise Stopped(reason)
            batch = missing[first : first + comm.size]
            with together(comm):
                mine = self._attempt(batch[comm.rank][1], count) if comm.rank < len(batch) else None
            self._memory.update(zip((key for key, _ in batch), comm.allgather(mine), strict=False))
            self.runs += len(batch)
            if self.runs % _RUNS_PER_MESSAGE < len(batch):
                self._team.announce(f"  {self.runs} runs")
        runs = [self._memory[key] for key in keys]
        size = max((run.nbytes for run in runs if run is not None), default=1)
        while len(self._memory) > max(_REMEMBERED_BYTES / size, 1):
            self._memory.popitem(last=False)
        return [None if run is None else share * run for share, run in zip(shares, runs, strict=True)]

    def _attempt(self, values: dict[Steps, float], count: int) -> Floats | None:
        # A trial may put an outbreak in the sea, or outrun the mesh. The search then steps back.
        try:
            with silenced():
                infections = self._run(values, count)
        except (InputError, SolverError):
            return None
        return infections if np.isfinite(infections).all() else None
