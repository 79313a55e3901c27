"""What a fit needs of its observations, be they counts or first detections."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.parameters import Parameter
from fem_epi.fitting.predictor import Predictor, Team
from fem_epi.fitting.search import OnBest, Point, Search


@dataclass(frozen=True)
class Prediction:
    """What a predictor says of each region. NaN is unknown.

    Attributes:
        arrivals: When it is reached, as that would be recorded; infinite if after the record's end.
        totals: Its reported cases by time.
        log_probabilities: Of the counted rise up to each time.
    """

    arrivals: Floats
    totals: Floats
    log_probabilities: Floats


class Estimator(Protocol):
    """One model set against the observations. Its searches share only runs that no observation chose."""

    predictor: Predictor

    def search(self, used: Mask, on_best: OnBest | None = None) -> Search:
        """A search that sees these regions alone."""

    def predict(self, point: Point, *, later: bool = True) -> Prediction | None:
        """Collective. None if the run fails. Without `later`, it may stop at the last time that is fitted."""


@dataclass(frozen=True, kw_only=True)
class Evidence(ABC):
    """Observations of some of the map's regions.

    Attributes:
        rows: Which of the map's regions they are.
        times: When cases were counted. For first detections, only the record's end.
        totals: The cases by region and time; NaN is unknown.
        until: What was observed later is scored, and never fitted.
    """

    rows: Integers
    times: Floats
    totals: Floats
    until: float

    name: ClassVar[str]
    assumptions: ClassVar[Sequence[str]]

    @property
    def counted(self) -> Mask:
        """By region and time, whether a rise in cases is known that ends there."""
        return np.zeros(self.totals.shape, bool)

    @property
    def end(self) -> float:
        """When the record ends."""
        return float(self.times[-1])

    @property
    @abstractmethod
    def arrivals(self) -> Floats:
        """When each region was reached; NaN if it never was."""

    @property
    @abstractmethod
    def scored(self) -> Floats:
        """The arrivals as the scores take them; NaN for a region that is not scored."""

    @property
    @abstractmethod
    def latest(self) -> float:
        """What an arrival after the record's end counts as in the scores."""

    @property
    @abstractmethod
    def fitted_arrivals(self) -> tuple[Floats, float]:
        """The arrivals that may be fitted, NaN for the rest, and the time at which they are censored."""

    @property
    @abstractmethod
    def infected(self) -> Mask:
        """The regions with a case among what is fitted."""

    @abstractmethod
    def recorded(self, arrivals: Floats) -> Floats:
        """Arrivals on the footing of the observed ones; infinite after the record's end."""

    @abstractmethod
    def estimator(self, forward: Forward, parameters: Sequence[Parameter], team: Team) -> Estimator:
        """What fits these parameters of this model."""
