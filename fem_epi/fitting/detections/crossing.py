"""When a region's infections reach a number."""

import numpy as np

from fem_epi.arrays import Floats

_NOTHING = 1e-12  # of the size; less may be rounding error


def crossing_times(times: Floats, curves: Floats, size: float) -> Floats:
    """When each running total reaches `size`, taking its growth between two `times` to be exponential.

    A total that ends below `size` is continued at its last growth rate. The wait is squeezed into half the
    length of the run, so that the result is a bounded and smooth function of the model's parameters.
    """
    shares = np.maximum(np.maximum.accumulate(curves, axis=1) / size, _NOTHING)
    reached = shares[:, -1] >= 1
    after = np.where(reached, np.maximum((shares >= 1).argmax(axis=1), 1), len(times) - 1)
    low, high = (shares[np.arange(len(shares)), column] for column in (after - 1, after))
    spacing = times[after] - times[after - 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        # No exponential starts from nothing.
        steps = np.where(reached & (low <= _NOTHING), 1 / high - 1, -np.log(high) / np.log(high / low))
        wait = spacing * steps
        return times[after] + np.where(reached, wait, 1 / (1 / wait + 2 / times[-1]))
