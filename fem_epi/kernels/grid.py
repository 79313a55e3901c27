"""A regular grid of quintic B-splines laid over the mesh, and the part of it that one rank holds.

B-splines are non-negative and sum to one, and a coarse one is a positive sum of fine ones. So masses
move from points to the grid, and between its levels, without loss and without changing sign.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fem_epi.arrays import Floats, Integers
from fem_epi.kernels.bands import Band, Taps

ORDER = 6  # the lines that a spline covers
# Spreading and then gathering blurs a kernel. These are the blur's cumulants, in grid steps.
BLUR_VARIANCE = 2 * ORDER / 12
BLUR_FOURTH = -2 * ORDER / 120

_LINES = np.arange(ORDER) - (ORDER // 2 - 1)  # those that a point touches, from the one below it
_TWO_SCALE = Taps(-ORDER // 2, np.array([math.comb(ORDER, k) for k in range(ORDER + 1)]) / 2 ** (ORDER - 1))
_SAME = Taps(0, np.ones(1))


@dataclass(frozen=True)
class Axis:
    """Lines at `origin + k * step`. On a periodic axis k runs round a ring of `period`, which is else 0."""

    origin: float
    step: float
    period: int

    @classmethod
    def covering(cls, origin: float, length: float, step: float, *, halving: bool) -> Axis:
        """An axis with about this step, never more. `length` is its period, or 0 between walls."""
        if not length:
            return cls(origin, step, 0)
        unit = 2 ** max(0, math.floor(math.log2(length / step)) - 2) if halving else 1
        period = unit * math.ceil(length / step / unit * (1 - 1e-9))
        return cls(origin, length / period, period)

    def coarser(self) -> Axis:
        """Every other line, or all of them on a ring that cannot be halved."""
        return self if self.period % 2 else Axis(self.origin, 2 * self.step, self.period // 2)

    def wrap(self, lines: Integers) -> Integers:
        return lines % self.period if self.period else lines

    def below(self, x: Floats) -> Integers:
        """The line at or before each coordinate."""
        return np.floor((x - self.origin) / self.step).astype(np.int64)

    def touched(self, below: Integers) -> Integers:
        """For points just after these lines, the lines whose splines cover them."""
        return self.wrap(below[:, None] + _LINES)

    def splines(self, x: Floats, exponent: float = 0.0) -> Floats:
        """The `touched` splines at each coordinate, times exp(exponent (x - line))."""
        part = (x - self.origin) / self.step - self.below(x)
        values = np.zeros((ORDER + 1, len(x)))
        values[0] = 1
        for degree in range(1, ORDER):  # Cox and de Boor's recursion never subtracts, so zeros stay exact
            for k in range(degree, -1, -1):
                values[k] = ((part + degree - k) * values[k - 1] + (k + 1 - part) * values[k]) / degree
        if exponent:
            values[:ORDER] *= np.exp(exponent * self.step * (part - _LINES[:, None]))
        return values[:ORDER].T


@dataclass(frozen=True)
class Patch:
    """All crossings of some sorted lines of each axis. Empty stretches between islands take no room."""

    axes: tuple[Axis, ...]
    lines: tuple[Integers, ...]

    @classmethod
    def around(cls, axes: Sequence[Axis], clouds: Iterable[Floats]) -> Patch:
        """The least patch that holds every spline over these sets of points."""
        below = [
            [np.unique(axis.below(x)) for axis, x in zip(axes, cloud.T, strict=True)] for cloud in clouds
        ]
        per_axis = zip(axes, zip(*below, strict=True), strict=True)
        return cls(tuple(axes), tuple(np.unique(axis.touched(np.concatenate(at))) for axis, at in per_axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(lines) for lines in self.lines)

    def interpolation(self, points: Floats, exponent: Floats) -> sparse.csr_array:
        """The matrix from the flattened patch to the points, with each entry weighted like the splines."""
        count = len(points)
        columns, values = np.zeros((count, 1), np.int32), np.ones((count, 1))
        for axis, lines, x, rate in zip(self.axes, self.lines, points.T, exponent, strict=True):
            width = values.shape[1] * ORDER
            places = _places(axis, lines, x)
            columns = (columns[:, :, None] * len(lines) + places[:, None]).reshape(count, width)
            values = (values[:, :, None] * axis.splines(x, rate)[:, None]).reshape(count, width)
        return _rows(values, columns, math.prod(self.shape))

    def deposit(self, points: Floats, masses: Floats) -> Floats:
        """Spread masses once, without the memory that `interpolation` takes."""
        factors = [
            _rows(axis.splines(x), _places(axis, lines, x), len(lines))
            for axis, lines, x in zip(self.axes, self.lines, points.T, strict=True)
        ]
        if len(factors) == 1:
            return factors[0].T @ masses
        return (factors[0].T @ (sparse.diags_array(masses) @ factors[1])).toarray()

    @cached_property
    def coarser(self) -> Coarsening:
        """The next level, which needs nothing from other ranks."""
        axes, kept, down, up = [], [], [], []
        for axis, lines in zip(self.axes, self.lines, strict=True):
            coarse = axis.coarser()
            taps, stride = (_SAME, 1) if coarse is axis else (_TWO_SCALE, 2)
            near = axis.wrap(lines[:, None] + np.arange(taps.first, taps.last + 1))
            shared = np.unique(near[near % stride == 0])
            axes.append(coarse)
            kept.append(shared // stride)
            down.append(Band(taps, shared, lines, axis.period))
            up.append(Band(taps, lines, shared, axis.period))
        return Coarsening(Patch(tuple(axes), tuple(kept)), down, up)


@dataclass(frozen=True)
class Coarsening:
    """A coarser patch, with the sweeps that take masses down to it and bring values back up."""

    patch: Patch
    down: list[Band]
    up: list[Band]


def _places(axis: Axis, lines: Integers, x: Floats) -> Integers:
    below, which = np.unique(axis.below(x), return_inverse=True)
    return np.searchsorted(lines, axis.touched(below)).astype(np.int32)[which]


def _rows(values: Floats, columns: Integers, width: int) -> sparse.csr_array:
    count, per_row = values.shape
    starts = np.arange(count + 1, dtype=np.int32 if values.size < 2**31 else np.int64) * per_row
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(count, width))
