"""A contact kernel as a wave meets it: an infector a step s behind has the profile's value at z - s."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fem_epi.analysis.waves.grid import WIDTH, Grid, lagrange
from fem_epi.analysis.waves.line import Line
from fem_epi.arrays import Floats
from fem_epi.kernels.shapes import AnyKernel, Kernel
from fem_epi.solvers.shell import Map

SPACING = 0.125  # of the lattice of shifts, in decay lengths
_NEGLIGIBLE = 1e-13
_CUSTOM_PANELS = 64  # per reach
_ANGLES = 96
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Steps:
    """`weights[i, m, j]` is what place i gets from place j at the shift `shifts[m]`, in decay lengths."""

    def __init__(self, kernel: AnyKernel, line: Line, normal: Floats, decay: float) -> None:
        reach, panel = _extent(kernel, len(normal), decay)
        centre = float(kernel.mean(len(normal)) @ normal) if isinstance(kernel, Kernel) else 0.0
        low, high = (int(np.floor((centre + side * reach) * decay / SPACING)) for side in (-1, 1))
        shifts = SPACING * np.arange(low - WIDTH, high + WIDTH + 1)
        radii = panel * np.arange(round(reach / panel) + 1)
        weights = np.zeros((line.size, len(shifts), line.size))
        for row, x in enumerate(line.x):
            if isinstance(kernel, Kernel) and len(normal) == 2:
                steps, masses = _in_plane(kernel, radii, normal)
            else:
                steps, masses = _on_line(kernel, line, x, radii, normal[0])
            sources = line.interpolation(x - normal[0] * steps)
            weights[row] = (_lattice(shifts, decay * steps).T @ (sources * masses[:, None])).toarray()
        # Towards the leading edge, an infector far behind weighs exponentially more.
        sizes = np.abs(weights).sum(axis=2).max(axis=0) * np.exp(np.clip(shifts, 0, 700))
        kept = sizes > _NEGLIGIBLE * sizes.sum()
        self.shifts, self.weights = shifts[kept], weights[:, kept]

    @property
    def level(self) -> sparse.csr_array:
        """How it acts on a profile that is constant along the wave."""
        return sparse.csr_array(self.weights.sum(axis=1))

    def on(self, grid: Grid) -> Map:
        """How it acts on arrays (grid, line)."""
        shifted = grid.interpolation((grid.points[:, None] - self.shifts).ravel())
        across = self.weights.reshape(len(self.weights), -1).T
        if np.count_nonzero(across) < 0.05 * across.size:
            across = sparse.csc_array(across)
        return lambda values: (shifted @ values).reshape(grid.size, -1) @ across


def _extent(kernel: AnyKernel, dimension: int, decay: float) -> tuple[float, float]:
    """How far from its centre the kernel counts, and a width over which it is smooth."""
    if not isinstance(kernel, Kernel):
        return kernel.reach, kernel.reach / _CUSTOM_PANELS
    scales = np.arange(0.5, 700)
    heights = kernel.density(kernel.mean(dimension) + np.outer(kernel.scale * scales, np.eye(dimension)[0]))
    counts = heights * scales > _NEGLIGIBLE * heights[0] * np.exp(-decay * kernel.scale * scales)
    return kernel.scale * (scales[counts][-1] + 0.5), kernel.scale / np.ceil(1 + 2 * decay * kernel.scale)


def _gauss(edges: Floats) -> tuple[Floats, Floats]:
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _POINTS)).ravel(), (halves * _WEIGHTS).ravel()


def _on_line(kernel: AnyKernel, line: Line, x: float, radii: Floats, sign: float) -> tuple[Floats, Floats]:
    """Steps along the wave and their masses. Panels end where the kernel or an element may have a kink."""
    edges = np.union1d(-radii, radii) + (kernel.mean(1)[0] if isinstance(kernel, Kernel) else 0.0)
    if line.period:
        turns = np.arange(np.floor(edges[0] / line.period) - 1, np.ceil(edges[-1] / line.period) + 2)
        corners = (x - line.x[:: line.degree, None] + line.period * turns).ravel()
        edges = np.union1d(edges, corners[(corners > edges[0]) & (corners < edges[-1])])
    steps, weights = _gauss(edges)
    if isinstance(kernel, Kernel):
        return sign * steps, weights * kernel.density(steps[:, None])
    return sign * steps, weights * kernel.between(np.full((len(steps), 1), x), x - steps[:, None])


def _in_plane(kernel: Kernel, radii: Floats, normal: Floats) -> tuple[Floats, Floats]:
    lengths, weights = _gauss(radii)
    rings = 2 * np.pi * lengths * weights * kernel.density(kernel.mean(2) + np.outer(lengths, [1, 0]))
    steps = np.outer(lengths, np.cos(np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES))
    return steps.ravel() + kernel.mean(2) @ normal, np.repeat(rings / _ANGLES, _ANGLES)


def _lattice(shifts: Floats, places: Floats) -> sparse.csr_array:
    """The matrix from values on the lattice to those at these places."""
    stencils = np.searchsorted(shifts, places)[:, None] + np.arange(WIDTH) - WIDTH // 2
    weights, starts = lagrange(shifts[stencils] - places[:, None]), np.arange(len(places) + 1) * WIDTH
    return sparse.csr_array((weights.ravel(), stencils.ravel(), starts), (len(places), len(shifts)))
