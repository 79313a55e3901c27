"""Piecewise polynomials in age, held by their values at each panel's Gauss points."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from fem_epi.arrays import Floats, Integers


class Gauss:
    """The Gauss points of (0, 1), and the Lagrange polynomials through them."""

    def __init__(self, count: int) -> None:
        points, weights = legendre.leggauss(count)
        self.points, self.weights = (points + 1) / 2, weights / 2
        self._series = np.linalg.inv(legendre.legvander(points, count - 1))
        self.slopes = 2 * self._evaluate(legendre.legder(self._series), self.points)

    def values(self, places: Floats) -> Floats:
        """An array (places, polynomials)."""
        return self._evaluate(self._series, places)

    def integrals(self, places: Floats) -> Floats:
        """As `values`, integrated from 0."""
        return self._evaluate(legendre.legint(self._series, lbnd=-1), places) / 2

    @staticmethod
    def _evaluate(series: Floats, places: Floats) -> Floats:
        return np.asarray(legendre.legvander(2 * places - 1, len(series) - 1) @ series)


gauss = cache(Gauss)


class Panels:
    """Intervals between `edges`, with `count` points each. Values are arrays (ages, columns)."""

    def __init__(self, edges: Floats, count: int) -> None:
        self.edges, self.widths, self.count, self.rule = edges, np.diff(edges), count, gauss(count)
        self.end = float(edges[-1])
        self.ages: Floats = (edges[:-1, None] + np.outer(self.widths, self.rule.points)).ravel()
        self.weights: Floats = np.outer(self.widths, self.rule.weights).ravel()

    def interpolation(self, ages: Floats) -> Floats:
        """The matrix from values at the points to values at these ages; zero beyond the end."""
        panel, places = self._locate(ages)
        matrix = np.zeros((len(ages), len(self.widths), self.count))
        matrix[np.arange(len(ages)), panel] = self.rule.values(places) * (ages <= self.end)[:, None]
        return matrix.reshape(len(ages), -1)

    def integral(self, values: Floats, ages: Floats) -> Floats:
        """The integral from age 0 to each of these ages, or to the end if that comes first."""
        panel, places = self._locate(ages)
        masses = values.reshape(len(self.widths), self.count, values.shape[1]) * self.widths[:, None, None]
        whole = self.rule.weights @ masses
        integral = np.concatenate([np.zeros_like(whole[:1]), np.cumsum(whole[:-1], axis=0)])[panel]
        for point, shares in enumerate(self.rule.integrals(places).T):
            integral += shares[:, None] * masses[panel, point]
        return np.asarray(integral)

    def _locate(self, ages: Floats) -> tuple[Integers, Floats]:
        panel = np.clip(np.searchsorted(self.edges, ages, side="right") - 1, 0, len(self.widths) - 1)
        return panel, np.minimum((ages - self.edges[panel]) / self.widths[panel], 1.0)
