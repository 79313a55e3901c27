"""A sum of separable convolutions on the levels of a grid that is spread over the ranks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.kernels.bands import Band, Taps, heard_by, sweep
from fem_epi.kernels.grid import Patch
from fem_epi.parallel import Comm


@dataclass(frozen=True)
class Term:
    """A product of one convolution per axis, on the grid coarsened `level` times."""

    level: int
    taps: tuple[Taps, ...]

    def reversed(self) -> Term:
        return Term(self.level, tuple(taps.reversed() for taps in self.taps))


class Convolution:
    """From the masses that each rank has put on its patch to the field that all of them make there.

    Making and applying it are collective.
    """

    def __init__(self, comm: Comm, patch: Patch, terms: Sequence[Term]) -> None:
        self.patch = patch
        here = [term.taps for term in terms if term.level == 0]
        rest = [Term(term.level - 1, term.taps) for term in terms if term.level > 0]
        self.below = Convolution(comm, patch.coarser.patch, rest) if rest else None
        self.sweeps: list[list[Band]] = []
        if here:
            self.window = _Window(comm, patch, here)
            routes = list(zip(patch.lines, self.window.lines, (a.period for a in patch.axes), strict=True))
            self.sweeps = [[Band(t, *route) for t, route in zip(taps, routes, strict=True)] for taps in here]

    def apply(self, masses: Floats) -> Floats:
        field = np.zeros(self.patch.shape[::-1]).T  # laid out as sweeps leave their results
        if self.sweeps:
            heard = self.window.fill(masses)
            for bands in self.sweeps:
                field += sweep(bands, heard)
        if self.below:
            coarser = self.patch.coarser
            field += sweep(coarser.up, self.below.apply(sweep(coarser.down, masses)))
        return field


class _Window:
    """The lines, on any rank, that are within the taps' reach of this rank's patch."""

    def __init__(self, comm: Comm, patch: Patch, taps: Sequence[tuple[Taps, ...]]) -> None:
        self.comm = comm
        patches = comm.allgather(patch.lines)
        self.lines = tuple(
            heard_by(own, np.unique(np.concatenate(used)), along, axis.period)
            for axis, own, used, along in zip(
                patch.axes, patch.lines, zip(*patches, strict=True), zip(*taps, strict=True), strict=True
            )
        )
        self.shape = tuple(len(lines) for lines in self.lines)
        sent = [_overlap(patch.lines, window) for window in comm.allgather(self.lines)]
        received = [_overlap(self.lines, other) for other in patches]
        self.sent, self.sent_counts = np.concatenate(sent), [len(part) for part in sent]
        self.received, self.received_counts = np.concatenate(received), [len(part) for part in received]

    def fill(self, masses: Floats) -> Floats:
        """Collective. The sum of every rank's masses over this window."""
        parts = np.empty(len(self.received))
        self.comm.Alltoallv([masses.ravel()[self.sent], self.sent_counts], [parts, self.received_counts])
        return np.bincount(self.received, parts, math.prod(self.shape)).reshape(self.shape)


def _overlap(lines: Sequence[Integers], others: Sequence[Integers]) -> Integers:
    """The flat indices of the crossings of `lines` that are also crossings of `others`."""
    flat = np.zeros(1, np.int64)
    for own, other in zip(lines, others, strict=True):
        flat = (flat[:, None] * len(own) + np.flatnonzero(np.isin(own, other))).ravel()
    return flat
