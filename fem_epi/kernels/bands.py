"""Direct convolution along one axis of a grid that keeps only the lines in use.

Every output is a sum of products of non-negative weights, so its rounding error is relative to its own
size, and it is exactly zero where the input is. An FFT has neither property.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers

BLOCK = 48  # outputs per dense block: enough for BLAS to run at speed, few enough to waste little on zeros


@dataclass(frozen=True)
class Taps:
    """The weights of a convolution, for the steps `first`, `first + 1`, ... from source to target."""

    first: int
    weights: Floats

    @property
    def last(self) -> int:
        return self.first + len(self.weights) - 1

    def reversed(self) -> Taps:
        """The transposed convolution."""
        return Taps(-self.last, self.weights[::-1])

    def folded(self, period: int) -> Taps:
        """The same convolution on a ring of `period` lines, with at most one tap for each."""
        if not period or len(self.weights) <= period:
            return self
        return Taps(self.first, np.bincount(np.arange(len(self.weights)) % period, self.weights))


def unrolled(lines: Integers, low: int, high: int, period: int) -> tuple[Integers, Integers]:
    """Sorted lines with their periodic copies that cover low..high, and the index of each one's original."""
    turns = np.arange(low // period, high // period + 1) if period else np.zeros(1, int)
    return (turns[:, None] * period + lines).ravel(), np.tile(np.arange(len(lines)), len(turns))


def heard_by(targets: Integers, sources: Integers, taps: Sequence[Taps], period: int) -> Integers:
    """Those of the sorted source lines that any of these convolutions carries to a target line."""
    if not len(sources):
        return sources
    first, last = min(tap.first for tap in taps), max(tap.last for tap in taps)
    last = min(last, first + period) if period else last
    copies, _ = unrolled(targets, sources[0] + first, sources[-1] + last, period)
    return sources[
        np.searchsorted(copies, sources + first) < np.searchsorted(copies, sources + last, "right")
    ]


class Band:
    """A convolution from one sorted set of lines to another, as a row of small dense blocks."""

    def __init__(self, taps: Taps, targets: Integers, sources: Integers, period: int) -> None:
        self.size = len(targets)
        self.blocks: list[tuple[slice, slice | Integers, Floats]] = []
        if not self.size:
            return
        taps = taps.folded(period)
        copies, originals = unrolled(sources, targets[0] - taps.last, targets[-1] - taps.first, period)
        padded = np.concatenate([[0.0], taps.weights, [0.0]])
        shared: dict[tuple[bytes, bytes], Floats] = {}
        for start in range(0, self.size, BLOCK):
            rows = targets[start : start + BLOCK]
            low, high = np.searchsorted(copies, [rows[0] - taps.last, rows[-1] - taps.first + 1])
            here, there = rows - rows[0], copies[low:high] - rows[0]
            if (key := (here.tobytes(), there.tobytes())) not in shared:
                shared[key] = padded.take(here[:, None] - there - taps.first + 1, mode="clip")
            self.blocks.append((slice(start, start + BLOCK), _as_slice(originals[low:high]), shared[key]))

    def apply(self, values: Floats) -> Floats:
        """Convolve along the first axis."""
        result = np.empty((self.size, *values.shape[1:]))
        for rows, columns, block in self.blocks:
            np.matmul(block, values[columns], out=result[rows])
        return result


def sweep(bands: Sequence[Band], values: Floats) -> Floats:
    """Convolve along each axis in turn."""
    for band in bands:
        values = band.apply(values).T
    return values


def _as_slice(indices: Integers) -> slice | Integers:
    """A slice takes a view where an index array would copy."""
    consecutive = len(indices) and bool(np.all(np.diff(indices) == 1))
    return slice(indices[0], indices[-1] + 1) if consecutive else indices
