"""Growing older, by upwind discontinuous Galerkin cells."""

from __future__ import annotations

import numpy as np

from fem_epi.ages.panels import Panels
from fem_epi.arrays import Floats
from fem_epi.errors import InputError

POINTS = 4  # cubics: the density is of order 4 in the cells' width, and integrals over age of order 7
MAX_CELLS = 500
STABLE = 2.75  # the step times the fastest rate that a Runge-Kutta method of order four bears
_RADIUS = 19.2  # the spectral radius of transport through cells of width one


class Cells(Panels):
    """An age class holds the people at one Gauss point, so that the age classes sum to the density."""

    def __init__(self, edges: Floats) -> None:
        super().__init__(edges, POINTS)
        self.age_classes = len(self.ages)
        self._first, last = self.rule.values(np.array([0.0, 1.0]))
        self._last = last / self.rule.weights
        self._within = self.rule.slopes.T - np.outer(last, self._last)
        self.entry = np.r_[self._first, np.zeros(self.age_classes - POINTS)]
        self.exit = np.r_[
            np.zeros(self.age_classes - POINTS), self._last / self.widths[-1]
        ]  # weights of the outflow
        self.speeds: Floats = np.repeat(
            _RADIUS / self.widths, POINTS
        )  # the fastest rate in each age class's cell
        # Each cell's change, from its own age classes and the age classes before them.
        before = np.outer(self._first, self._last) / self.widths[:-1, None, None]
        self._opening = self._within / self.widths[0]
        self._later = np.concatenate([before, self._within / self.widths[1:, None, None]], axis=2)

    def transport(self, age_classes: Floats, into: Floats) -> None:
        """Write the change of an array (age classes, nodes), with nobody entering, into a contiguous one."""
        np.matmul(self._opening, age_classes[:POINTS], out=into[:POINTS])
        if count := len(self._later):
            pairs = np.lib.stride_tricks.sliding_window_view(age_classes, 2 * POINTS, axis=0)[::POINTS]
            np.matmul(self._later, pairs.mT, out=into[POINTS:].reshape(count, POINTS, age_classes.shape[1]))

    def transport_transpose(self, block: Floats) -> Floats:
        """The transpose of `transport`."""
        image, size = np.zeros(block.shape), block.shape[1]
        image[:POINTS] = self._opening.T @ block[:POINTS]
        if count := len(self._later):
            pairs = self._later.mT @ block[POINTS:].reshape(count, POINTS, size)
            image[:-POINTS] += pairs[:, :POINTS].reshape(count * POINTS, size)
            image[POINTS:] += pairs[:, POINTS:].reshape(count * POINTS, size)
        return image

    def projection(self, finer: Panels) -> Floats:
        """The matrix from a density on finer panels to the age classes with the same moments."""
        return self.interpolation(finer.ages).T * finer.weights

    def density(self, age_classes: Floats, ages: Floats) -> Floats:
        """People per unit of age."""
        return (self.interpolation(ages) / self.weights) @ age_classes


def check_count(cells: float, key: str) -> None:
    """Refuse more cells than could be stepped."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{key} needs {cells:,.0f} cells in age, and the limit is {MAX_CELLS:,}. "
            "Give a larger solver.age_step."
        )
