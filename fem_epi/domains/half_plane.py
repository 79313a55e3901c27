"""The half-plane y > 0, with a road along its edge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_epi.domains.box import Box
from fem_epi.domains.domain import PlannedDomain
from fem_epi.domains.sizes import Sizes
from fem_epi.errors import positive
from fem_epi.parallel import Comm


class HalfPlane(PlannedDomain):
    """Its mesh is a window on the half-plane. An analysis answers for the unbounded one, with no mesh."""


def half_plane(
    x: Sequence[float],
    height: float,
    *,
    size: float,
    road_size: float | None = None,
    comm: Comm | None = None,
) -> HalfPlane:
    """A road along y = 0 with land above it. A simulation uses the window `x` by [0, `height`]."""
    window = Box.checked(x, (0.0, positive("domain.height", height)), Sizes.checked(size, road_size), ())
    left, right = window.bounds[:, 0]
    return HalfPlane(replace(window, roads=np.array([[[left, 0.0], [right, 0.0]]])), 2, comm)
