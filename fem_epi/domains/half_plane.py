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
    """The half-plane, meshed in a window. An analysis answers for the unbounded one, with no mesh."""


def half_plane(
    x: Sequence[float],
    height: float,
    *,
    size: float,
    road_size: float | None = None,
    comm: Comm | None = None,
) -> HalfPlane:
    """Make the half-plane y > 0, with a road along y = 0. A simulation uses a window on it.

    Args:
        x: The window's lower and upper end along the road. All lengths are in one unit, which may be any.
        height: How far the window reaches from the road.
        size: The edge of a triangle.
        road_size: The edge beside the road. Default: `size`.
        comm: The ranks that share the mesh. Default: all.

    Returns:
        The domain. An analysis of it answers for the unbounded half-plane.
    """
    window = Box.checked(x, (0.0, positive("domain.height", height)), Sizes.checked(size, road_size), ())
    left, right = window.bounds[:, 0]
    return HalfPlane(replace(window, roads=np.array([[[left, 0.0], [right, 0.0]]])), 2, comm)
