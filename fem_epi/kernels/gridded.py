"""The built-in kernels: spread the nodes' masses to a grid, convolve there, and interpolate back.

Every weight on the way is non-negative. Time and memory are proportional to the number of nodes,
however wide the kernel is.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import basix
import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.operator import Operator
from fem_epi.kernels.convolution import Convolution
from fem_epi.kernels.gaussians import Gaussians
from fem_epi.kernels.grid import Axis, Patch
from fem_epi.kernels.resolution import Resolution
from fem_epi.kernels.shapes import COMPACT_POWERS, Kernel
from fem_epi.kernels.stencil import Stencil
from fem_epi.parallel import anywhere

MAX_GRID_POINTS = 20_000_000  # on one rank, unless it also has a hundredth as many nodes
MAX_WIDTH = 1e9  # of a scale or a shift, in widths of the domain
MAX_TURNS = 100  # of a compact kernel's radius round a periodic cell
CELLS_AT_ONCE = 20_000
STEEPEST = 20.0  # per scale: no balancing exponent goes further


class Gridded:
    """What every exponent of a built-in kernel shares. Making it is collective."""

    def __init__(self, kernel: Kernel, nodes: Nodes) -> None:
        self.nodes, self.decay_limit = nodes, kernel.decay_limit
        domain, resolution = nodes.domain, Resolution.of(nodes)
        self.level, self.log_moment = np.zeros(domain.dimension), kernel.log_moment
        self.symmetric = not kernel.mean(domain.dimension).any()
        self.steepest = 0 if self.symmetric else min(0.99 * kernel.decay_limit, STEEPEST / kernel.scale)
        _refuse_too_wide(kernel, domain)
        resolution.check(min(kernel.scale, kernel.deviation(domain.dimension)))
        form = Stencil if kernel.shape in COMPACT_POWERS else Gaussians
        self.form = form(kernel, domain.dimension, resolution.finest)
        axes = [
            Axis.covering(origin, length, self.form.step, halving=form.halving)
            for origin, length in zip(domain.bounds[0], domain.periods, strict=True)
        ]
        self.patch = Patch.around(axes, itertools.chain([nodes.x], (x for x, _ in _fine_rule(nodes))))
        if anywhere(nodes.comm, math.prod(self.patch.shape) > max(MAX_GRID_POINTS, 100 * nodes.size)):
            raise InputError(
                f"model.kernel.scale = {kernel.scale:g} needs a grid of more than {MAX_GRID_POINTS:,} points "
                "over this region's bounding box. Use a wider kernel, a smaller region, or more ranks."
            )
        self.interpolation = self.patch.interpolation(nodes.x, self.level)
        self.plain = _Weighted(self, self.level)
        self.correction = self._correction()

    def with_exponent(self, exponent: Floats) -> _Weighted:
        """Collective."""
        return _Weighted(self, exponent) if exponent.any() else self.plain

    def check_tail(self, exponent: Floats) -> None:
        """The tail is cut after the exponential weight, so nothing that matters is ever missing."""

    def _correction(self) -> Floats:
        """The factor that makes each row integrate a constant as a much finer rule does."""
        exact = sum(
            (self.patch.deposit(*rule) for rule in _fine_rule(self.nodes)), np.zeros(self.patch.shape)
        )
        nodal = (self.interpolation.T @ self.nodes.weights).reshape(self.patch.shape)
        wanted, reached = (self.interpolation @ self.plain.forward.apply(m).ravel() for m in (exact, nodal))
        return np.divide(wanted, reached, out=np.ones_like(reached), where=(reached > 0) & (wanted > 0))


class _Weighted(Operator):
    """The operator at one exponent. All of it is collective."""

    def __init__(self, shared: Gridded, exponent: Floats) -> None:
        self.shared, patch, nodes = shared, shared.patch, shared.nodes
        self.terms = shared.form.terms(patch.axes, exponent)
        self.forward = Convolution(nodes.comm, patch, self.terms)
        self.targets = self.sources = shared.interpolation
        if (rate := shared.form.spline_exponent(exponent)).any():
            self.targets, self.sources = (
                patch.interpolation(nodes.x, exponent) for exponent in (rate, -rate)
            )

    @cached_property
    def backward(self) -> Convolution:
        return Convolution(
            self.shared.nodes.comm, self.shared.patch, [term.reversed() for term in self.terms]
        )

    def apply(self, values: Floats) -> Floats:
        shared = self.shared
        masses = (self.sources.T @ (shared.nodes.weights * values)).reshape(shared.patch.shape)
        return shared.correction * (self.targets @ self.forward.apply(masses).ravel())

    def apply_transpose(self, values: Floats) -> Floats:
        shared = self.shared
        masses = (self.targets.T @ (shared.correction * values)).reshape(shared.patch.shape)
        return shared.nodes.weights * (self.sources @ self.backward.apply(masses).ravel())


def _refuse_too_wide(kernel: Kernel, domain: Domain) -> None:
    extent = np.ptp(domain.bounds, axis=0).max()
    for key, length in (("scale", kernel.scale), ("shift", np.abs(kernel.mean(domain.dimension)).max())):
        if length > MAX_WIDTH * extent:
            raise InputError(f"model.kernel.{key} is over {MAX_WIDTH:g} times the domain. Check its unit.")
    period = domain.periods[domain.periods > 0].min(initial=np.inf)
    if kernel.shape in COMPACT_POWERS and kernel.scale > MAX_TURNS * period:
        raise InputError(
            f"model.kernel.scale is {kernel.scale / period:,.0f} periods of the cell, too many for a "
            f'"{kernel.shape}". Give a larger cell, or use a "gaussian".'
        )


def _fine_rule(nodes: Nodes) -> Iterator[tuple[Floats, Floats]]:
    """Points and weights of a rule far more accurate than the nodes' own, a batch of cells at a time."""
    points, weights = basix.make_quadrature(basix.CellType[nodes.shape], 3 * nodes.degree + 2)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    for start in range(0, len(nodes.cells), CELLS_AT_ONCE):
        batch = slice(start, start + CELLS_AT_ONCE)
        x = barycentric @ nodes.dof_x[nodes.cells[batch, : barycentric.shape[1]]]
        yield x.reshape(-1, x.shape[-1]), np.outer(nodes.cell_volumes[batch], weights / weights.sum()).ravel()
