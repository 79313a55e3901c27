"""Arrival times by regression, with no epidemic model: what a fitted model has to beat."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fem_epi.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Geography:
    """What the baselines know of the observed regions.

    Attributes:
        centres: Their centres.
        areas: Their areas.
        people: Their populations.
        origin: Where the epidemic began. If None, the centre of the first region reached among those fitted.
    """

    centres: Floats
    areas: Floats
    people: Floats
    origin: Floats | None

    def distance_line(self, arrivals: Floats, ceiling: float) -> Floats:
        """Every region's arrival, by a straight line in distance through those that are not NaN."""
        return _regression(self._distances(arrivals)[:, None], arrivals, ceiling)

    def log_regression(self, arrivals: Floats, ceiling: float) -> Floats:
        """The same, by a regression on log distance and log population."""
        # The root mean square distance to a disc of the region's area, which is never zero.
        distances = np.sqrt(self._distances(arrivals) ** 2 + self.areas / (2 * np.pi))
        return _regression(np.log(np.column_stack([distances, self.people])), arrivals, ceiling)

    def _distances(self, arrivals: Floats) -> Floats:
        first = self.centres[np.nan_to_num(arrivals, nan=np.inf).argmin()]
        return np.linalg.norm(self.centres - (first if self.origin is None else self.origin), axis=1)


def _regression(features: Floats, arrivals: Floats, ceiling: float) -> Floats:
    """Least squares in which predictions stop at `ceiling`, as the model's do. NaN if nothing varies."""
    known = np.isfinite(arrivals)
    if known.sum() < 2:
        return np.full(len(arrivals), np.nan)
    # A feature that is the same everywhere but for the mesh's errors must not be extrapolated.
    varying = np.ptp(features[known], axis=0) > 1e-6 * np.abs(features[known]).max(axis=0)
    if not varying[0]:
        return np.full(len(arrivals), np.nan)
    centred = (features - features[known].mean(axis=0))[:, varying]
    design = np.column_stack([np.ones(len(arrivals)), centred / centred[known].std(axis=0)])
    plain = np.linalg.lstsq(design[known], arrivals[known])[0]
    censored = least_squares(
        lambda slopes: np.minimum(design[known] @ slopes, ceiling) - arrivals[known], plain
    )
    return design @ censored.x
