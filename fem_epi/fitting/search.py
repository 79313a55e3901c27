"""What a search for the best parameters does, whatever the kind of observation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError


@dataclass(frozen=True)
class Point:
    """A position between the parameters' bounds, with the dispersion that suits it."""

    position: Floats
    dispersion: float
    log_likelihood: float


type OnBest = Callable[[Point], None]


class Search(ABC):
    """One fit, to the regions that it was given. All of it is collective. `on_best` hears of each gain."""

    def __init__(self, on_best: OnBest | None) -> None:
        self._on_best = on_best
        self.best: Point | None = None
        self.converged = True
        self.ends: list[Point] = []  # of the starts that did not rejoin an earlier one

    def run(self, starts: int) -> Point:
        """The best point that this number of starts leads to."""
        self._explore(starts)
        if self.best is None:
            raise SolverError("The model could not be run from any start. Try `fem-epi run` on the scenario.")
        return self.best

    @property
    def has_rival(self) -> bool:
        """Whether two starts ended far apart with likelihoods that the data cannot separate."""
        top = max(end.log_likelihood for end in self.ends)
        rivals = [end.position for end in self.ends if end.log_likelihood > top - 2]
        return bool(np.ptp(rivals, axis=0).max(initial=0) > 0.25)

    @abstractmethod
    def information(self, point: Point) -> tuple[Floats, Floats]:
        """Fisher's information on the position, and the log likelihood's gradient by region."""

    @abstractmethod
    def _explore(self, starts: int) -> None:
        """Search, and pass each point to `_consider`."""

    def _consider(self, point: Point) -> None:
        if self.best is None or point.log_likelihood > self.best.log_likelihood:
            self.best = point
            if self._on_best:
                self._on_best(point)
