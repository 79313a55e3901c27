"""Kernels with a drift.

The threshold theorem needs K(x, y) = a(x) b(y) times a symmetric function, with a and b periodic
(Ducasse 2021, hypothesis 1.19). That holds just when infection goes round every closed chain of steps as
readily one way as the other, and a chain that ends one period further on counts as closed.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.kernels.shapes import CustomKernel
from fem_epi.kernels.tails import scattered

STRIDES = (0.3, 0.1, 0.02)  # of the reach
MAX_LINKS = 2000
TOLERANCE = 1e-6

NO_THRESHOLD = (
    "model.kernel is not symmetric, so R0 (lambda_1) no longer decides whether an outbreak spreads "
    "everywhere: the drift may carry it away, and the final state then holds downstream only. Compare the "
    "front speeds in opposite directions, or R0 on a large box."
)


def is_reversible(kernel: CustomKernel, bounds: Floats, periods: Floats) -> bool:
    """Whether a sample of closed chains shows no preferred direction."""
    starts, dimension = scattered(bounds, 24), len(periods)
    corners = np.array([[0, 0], [1, 0.2], [0.3, 0.8], [0, 0]])[:, :dimension]
    for stride in kernel.reach * np.array(STRIDES):
        chains = [stride * corners]
        for period in np.diag(periods)[periods > 0]:
            links = min(math.ceil(period.sum() / stride), MAX_LINKS)
            chains.append(np.linspace(0, 1, links + 1)[:, None] * period)
        for chain in chains:
            points = starts[:, None] + chain
            inside = ((points <= bounds[1]) | (periods > 0)).all(axis=(1, 2))
            if inside.any() and not _same_both_ways(kernel, points[inside]):
                return False
    return True


def _same_both_ways(kernel: CustomKernel, chains: Floats) -> bool:
    x, y = (part.reshape(-1, chains.shape[2]) for part in (chains[:, 1:], chains[:, :-1]))
    with np.errstate(all="ignore"):
        values = np.array([kernel.between(*pair, checked=False) for pair in ((x, y), (y, x))])
        # Underflow would pass for a step that only goes one way.
        values[:, values.max(axis=0) < 1e-100] = 0
        there, back = np.log(values).reshape(2, len(chains), -1).sum(axis=2)
        return not np.any(np.abs(there - back) > TOLERANCE)


def balancing_exponent(log_moment: Callable[[Floats], float], domain: Domain, steepest: float) -> Floats:
    """The exponent across the walls that takes the drift out of a kernel, with no entry above `steepest`.

    It changes no eigenvalue. Without it the eigenfunction may span more orders of magnitude than a
    Krylov method can see, and the method then settles on a number that is no eigenvalue.
    """
    walled, level = domain.periods == 0, np.zeros(domain.dimension)
    if not (steepest and walled.any() and math.isfinite(log_moment(level))):
        return level
    from scipy.optimize import minimize

    search = minimize(
        lambda shares: min(log_moment(steepest * walled * shares), 1e3),
        level,
        method="Powell",
        bounds=[(-1, 1)] * domain.dimension,
    )
    return steepest * walled * search.x if search.fun < log_moment(level) - 1e-6 else level
