"""Stacks of 1 by 1 or 2 by 2 matrices, for which LAPACK takes far longer than the formulas."""

import numpy as np

from fem_epi.arrays import Floats


def determinants(matrices: Floats) -> Floats:
    """The determinant of each."""
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0]
    return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]


def inverses(matrices: Floats) -> Floats:
    """The inverse of each."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    adjugates = matrices[:, ::-1, ::-1].transpose(0, 2, 1) * np.array([[1, -1], [-1, 1]])
    return adjugates / determinants(matrices)[:, None, None]
