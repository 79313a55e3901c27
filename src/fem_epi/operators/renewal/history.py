"""The past of a field: G(t, age) = g(t - age), by upwind discontinuous Galerkin in age."""

import numpy as np
from numpy.polynomial import legendre

from fem_epi.arrays import Floats
from fem_epi.operators.renewal.ages import POINTS

COURANT = 0.14  # the stable step of a Runge-Kutta method of order four or five, in cell widths


class History:
    """A state holds each cell's Legendre coefficients at each node: an array (slots, nodes)."""

    def __init__(self, edges: Floats) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self.slots, self.largest_step = POINTS * len(self.widths), COURANT * float(self.widths.min())
        degrees = np.arange(POINTS)
        self._entry = ((2 * degrees + 1) * (-1.0) ** degrees)[:, None]
        odd_below = (degrees[:, None] > degrees) & ((degrees[:, None] + degrees) % 2 == 1)
        self._within = (2 * degrees[:, None] + 1) * (2.0 * odd_below - 1)

    def rates(self, state: Floats, newest: Floats) -> Floats:
        """The change of a state while `newest` enters at age zero."""
        cells = state.reshape(len(self.widths), POINTS, len(newest))
        entering = np.vstack([newest, cells[:-1].sum(axis=1)])
        change = self._within @ cells + self._entry * entering[:, None]
        return (change / self.widths[:, None, None]).reshape(state.shape)

    def at(self, ages: Floats) -> Floats:
        """The matrix from a state to its values at these ages."""
        cell = np.searchsorted(self.edges, ages) - 1
        matrix = np.zeros((len(ages), len(self.widths), POINTS))
        places = 2 * (ages - self.edges[cell]) / self.widths[cell] - 1
        matrix[np.arange(len(ages)), cell] = legendre.legvander(places, POINTS - 1)
        return matrix.reshape(len(ages), self.slots)
