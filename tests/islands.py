"""A domain in several pieces."""

import numpy as np
from dolfinx import mesh as meshes

import fem_epi as fe


def islands(comm, count):
    """Unit squares over 0 < x < 1, 2 < x < 3 and so on."""
    length = 2 * count - 1
    whole = meshes.create_rectangle(comm, [[0, 0], [length, 1]], [4 * length, 4])
    land = meshes.locate_entities(whole, 2, lambda x: np.mod(x[0] + 1e-9, 2) < 1 + 2e-9)
    return fe.Domain(meshes.create_submesh(whole, 2, land)[0])
