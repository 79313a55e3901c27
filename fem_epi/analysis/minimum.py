"""The minimum of a costly function of one variable.

SciPy's searches start afresh. This one uses the values that neighbouring searches have already paid for.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError

LONGEST_STRIDE = 0.7
REACH = 20.0
GOLDEN = 0.382


def least(
    function: Callable[[float], float], known: dict[float, float], step: float, tolerance: float
) -> tuple[float, float] | None:
    """Where a function with one valley is least, and its value to a relative `tolerance`.

    The search starts from the `known` values, with a stride of `step`. None if the function keeps falling.
    """
    points, origin = dict(known), min(known, key=known.__getitem__)
    for turn in range(200):
        x, y = np.array(sorted(points.items())).T
        best = int(y.argmin())
        if best in (0, len(x) - 1):
            if abs(x[best] - origin) > REACH:
                return None
            new, step = x[best] + (step if best else -step), min(3 * step, LONGEST_STRIDE)
        else:
            new, value, settled = _interpolated(x, y, best, tolerance)
            if settled:
                return new, value
            # Near a corner, polynomials make little headway.
            if new == x[best] or (turn > 8 and turn % 2):
                new = x[best] + GOLDEN * max(x[best - 1] - x[best], x[best + 1] - x[best], key=abs)
        points[new] = function(new)
    raise SolverError("The search for the slowest front did not converge. Refine the mesh.")


def _interpolated(x: Floats, y: Floats, best: int, tolerance: float) -> tuple[float, float, bool]:
    """The least of a polynomial through the nearest points, and whether one of lower degree agrees."""
    x, centre = x - x[best], float(x[best])
    around = [best, best - 1, best + 1]
    nearest = [*around, *(row for row in np.argsort(np.abs(x)) if row not in around)][:6]
    slack = tolerance * max(abs(y[best]), 0.1 * np.abs(y[around]).max())
    low, high = x[best - 1], x[best + 1]
    if np.ptp(y[around]) <= slack or high - low < 1e-7:
        return centre, float(y[best]), True
    grid = np.linspace(low, high, 2001)
    fine, rough = (_through(x[rows], y[rows], grid) for rows in (nearest, nearest[:-1]))
    row = int(fine.argmin())
    error = max(abs(fine[row] - rough[row]), rough[row] - rough.min())
    if not 0 < row < len(grid) - 1:
        return centre, float(y[best]), False
    curve = np.polyfit([-1, 0, 1], fine[row - 1 : row + 2], 2)
    share = -curve[1] / (2 * curve[0]) if curve[0] > 0 else 0.0
    place, value = grid[row] + share * (grid[1] - grid[0]), float(np.polyval(curve, share))
    if len(nearest) > 3 and error <= slack:
        return centre + place, value, True
    # A point too close to another would only measure rounding errors.
    apart = (high - low) * min(0.1, np.sqrt(slack / np.ptp(y[around])))
    if abs(place) < apart:
        place = apart if high > -low else -apart
    return centre + place, value, False


def _through(x: Floats, y: Floats, grid: Floats) -> Floats:
    span = np.abs(x).max()
    return polynomial.polyval(grid / span, np.linalg.solve(np.vander(x / span, increasing=True), y))
