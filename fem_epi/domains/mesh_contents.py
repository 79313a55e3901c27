"""What a mesh file holds, whichever library read it."""

from dataclasses import dataclass, field

import numpy as np

from fem_epi.arrays import Floats, Integers


@dataclass(frozen=True)
class LineGroup:
    """Lines that can be chosen as roads, by their tag or their name."""

    tag: int | None
    name: str | None
    rows: Integers  # among the file's lines


@dataclass(frozen=True, kw_only=True)
class MeshContents:
    """Points and cells as the file has them, unchecked."""

    points: Floats
    # The cells of two or more dimensions, by type. A type starts with "triangle" or "quad" if it is one,
    # and its first three or four points then go round it.
    blocks: list[tuple[str, Integers]]
    lines: Integers  # the two ends of each
    groups: list[LineGroup]
    line_entities: Integers = field(default_factory=lambda: np.empty(0, np.int64))  # Gmsh's curve of each


def joined_lines(parts: list[Integers]) -> Integers:
    """The ends of the lines of several blocks, which may be curved."""
    return np.concatenate([np.empty((0, 2)), *(part[:, :2] for part in parts)]).astype(np.int64)
