"""How narrow a kernel the nodes can integrate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fem_epi.errors import InputError, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import largest, total

# By degree, in cell heights: the deviation of the narrowest Gaussian that the nodes integrate well.
FINEST = {1: 0.6, 2: 0.5}


@dataclass(frozen=True)
class Resolution:
    """The size of the mesh's coarse part, and of its very largest cell."""

    coarse: float
    coarsest: float
    degree: int

    @classmethod
    def of(cls, nodes: Nodes) -> Resolution:
        """Collective. A cell's size is its greatest height, which is the widest gap between rows of nodes."""
        heights = volumes = nodes.cell_volumes
        if nodes.shape == "triangle":
            corners = nodes.cell_corners
            heights = 2 * volumes / np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
        coarsest = largest(nodes.comm, heights)
        mean = total(nodes.comm, volumes * (heights / coarsest) ** 8) / total(nodes.comm, volumes)
        # Rounded, so that the order of a sum over ranks cannot change the grid.
        return cls(2 ** (round(32 * math.log2(coarsest * mean ** (1 / 8))) / 32), coarsest, nodes.degree)

    @property
    def finest(self) -> float:
        """The width to which a cusp or a jump must be blurred."""
        return FINEST[self.degree] * self.coarse

    def check(self, width: float) -> None:
        """Refuse a kernel that falls between the nodes, and warn of one that nearly does."""
        size = max(0.9 * self.coarse, 0.5 * self.coarsest)
        if width >= size:
            return
        cause = (
            f"model.kernel is narrower than the mesh: {width:.3g} wide, on cells up to {self.coarsest:.3g}"
        )
        cure = f"Set domain.size to {width:.3g} or less, or widen the kernel."
        if width < self.coarse / (2 * self.degree):
            raise InputError(f"{cause}, so infection could hardly pass from node to node. {cure}")
        warn(f"{cause}, so speeds may be wrong by a percent or more. {cure}")
