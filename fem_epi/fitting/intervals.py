"""How well the data determine each parameter."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from fem_epi.arrays import Floats, Mask
from fem_epi.fitting.parameters import Parameter
from fem_epi.fitting.result import Estimate

_FLAT = (
    1e-5  # of the information in a direction, relative to that on its parameters: the differences' own error
)
_ENTANGLED = 0.95  # correlation
_ON_BOUND = 2e-3
_FEWEST_REGIONS = 5


def estimates(
    parameters: Sequence[Parameter], position: Floats, information: Floats, by_region: Floats
) -> dict[str, Estimate]:
    """95% intervals: the wider of Fisher's, and a sandwich with each region's gradient as one sample.

    Fisher's is right if the model is. The sandwich also allows for a region that lies off it day after day.
    """
    covariance, flat = _inverse(information)
    deviations = np.sqrt(np.diag(covariance))
    reach = ndtri(0.975) * deviations
    if (regions := len(by_region)) >= _FEWEST_REGIONS:
        influence = (by_region - by_region.mean(axis=0)) @ covariance
        robust = np.sqrt((influence**2).sum(axis=0) * regions / (regions - 1))
        reach = np.maximum(reach, stdtrit(regions - 1, 0.975) * robust)
    entangled = np.abs(covariance) > _ENTANGLED * np.outer(deviations, deviations)
    loose = flat.diagonal()
    return {
        parameter.path: _estimate(
            parameter,
            float(position[index]),
            np.inf if loose[index] else float(reach[index]),
            _partners(parameters, flat[index] if loose[index] else entangled[index] & ~loose, index),
        )
        for index, parameter in enumerate(parameters)
    }


def _inverse(information: Floats) -> tuple[Floats, Mask]:
    """The covariance in the directions that the data see, and the pairs that share one that they miss."""
    scales = np.sqrt(np.diag(information))
    # Below this, the whole range of a parameter changes the log likelihood by less than 0.001.
    scales = np.where(scales > 0.05, scales, np.inf)
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    seen = values > _FLAT
    covariance = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T / np.outer(scales, scales)
    return covariance, np.abs(vectors[:, ~seen] @ vectors[:, ~seen].T) > 0.01


def _partners(parameters: Sequence[Parameter], chosen: Mask, own: int) -> str:
    return " and ".join(
        other.path for index, other in enumerate(parameters) if chosen[index] and index != own
    )


def _estimate(parameter: Parameter, position: float, reach: float, partners: str) -> Estimate:
    notes = []
    if partners:
        notes.append(f"{'cannot' if reach > 1 else 'can hardly'} be told apart from {partners}")
    elif reach >= max(position, 1 - position):
        notes.append("is not determined by the data")
    if min(position, 1 - position) < _ON_BOUND:
        notes.append(f"ends on its {'lower' if position < 0.5 else 'upper'} bound")
    interval = (parameter.value(max(position - reach, 0)), parameter.value(min(position + reach, 1)))
    bounds = (parameter.low, parameter.high)
    return Estimate(parameter.value(position), interval, bounds, ", and ".join(notes) or None)
