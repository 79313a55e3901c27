"""Points along a wave, in decay lengths of its leading edge, and polynomials through them."""

import numpy as np
from scipy import sparse

from fem_epi.arrays import Floats, Integers

WIDTH = 8  # points in a stencil
_GHOSTS = WIDTH // 2
_GROWTH = 4.0  # decay lengths; where steps grow much faster, upwind differences are unstable


class Grid:
    """Even steps over `core`, and growing ones out to `ends`. Beyond those, a profile is constant."""

    def __init__(self, step: float, core: tuple[float, float], ends: tuple[float, float]) -> None:
        self.core, self.ends = core, ends
        even = step * np.arange(np.floor(core[0] / step), np.ceil(core[1] / step) + WIDTH)
        behind = even[0] - _growing(step, even[0] - ends[0])[::-1]
        self._padded = np.concatenate([behind, even, even[-1] + _growing(step, ends[1] - even[-1])])
        self.points = self._padded[_GHOSTS:-_GHOSTS]
        self.size = len(self.points)

    def derivative(self, order: int, *, upwind: bool = False) -> sparse.csr_array:
        """Centred, or leaning towards the leading edge, from which people come."""
        first = np.arange(self.size) + upwind
        return self._matrix(self.points, first[:, None] + np.arange(WIDTH + (not upwind)), order)

    def interpolation(self, places: Floats) -> sparse.csr_array:
        """The matrix from a profile to its values at these places."""
        places = np.clip(places, self.points[0], self.points[-1])
        first = np.searchsorted(self.points, places, side="right")
        return self._matrix(places, first[:, None] + np.arange(WIDTH), 0)

    def _matrix(self, places: Floats, stencils: Integers, order: int) -> sparse.csr_array:
        weights = lagrange(self._padded[stencils] - places[:, None], order)
        columns = np.clip(stencils - _GHOSTS, 0, self.size - 1)
        starts = np.arange(len(places) + 1) * stencils.shape[1]
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(places), self.size))


def _growing(step: float, distance: float) -> Floats:
    """Distances whose steps start at `step`, and grow by it over each _GROWTH."""
    count = int(np.arcsinh(max(distance, 0) / _GROWTH) * _GROWTH / step) + WIDTH
    return np.asarray(_GROWTH * np.sinh(np.arange(1, count) * step / _GROWTH))


def lagrange(offsets: Floats, order: int = 0) -> Floats:
    """For each row of offsets, the weights that give a polynomial's value, or derivative, at zero."""
    count = offsets.shape[1]
    derivatives = np.zeros((order + 1, *offsets.shape))
    derivatives[0] = 1
    for other in range(count):
        rest = np.arange(count) != other
        root = offsets[:, other, None]
        gaps = np.where(rest, offsets - root, 1.0)
        for power in range(order, -1, -1):
            product = -root * derivatives[power] + (power * derivatives[power - 1] if power else 0.0)
            derivatives[power] = np.where(rest, product / gaps, derivatives[power])
    return np.asarray(derivatives[order])
