"""Nodal elements whose own nodes form a positive quadrature rule, so that the mass matrix is diagonal.

On triangles, degree 2 is P2 with the cubic bubble: seven nodes, and a rule exact for cubics
(Cohen, Joly, Roberts and Tordjman 2001). On intervals the rule is Simpson's.
"""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np

from fem_epi.arrays import Floats

DEGREES = (1, 2)


@cache
def lumped_element(shape: str, degree: int) -> Any:
    """The element on an "interval" or a "triangle"."""
    lagrange = basix.ufl.element("Lagrange", shape, degree)
    if shape == "interval" or degree == 1:
        return lagrange
    span = basix.ufl.enriched_element([lagrange, basix.ufl.element("Bubble", shape, 3)]).basix_element
    return basix.ufl.custom_element(
        basix.CellType.triangle,
        [],
        span.wcoeffs,
        span.x,
        span.M,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        2,
        3,
    )


@cache
def nodal_rule(shape: str, degree: int) -> tuple[Floats, Floats]:
    """The element's nodes on the reference cell, and the integral of each one's basis function."""
    element = lumped_element(shape, degree).basix_element
    points, weights = basix.make_quadrature(element.cell_type, 4)
    return np.array(element.points), weights @ element.tabulate(0, points)[0, :, :, 0]


def subcells(shape: str, degree: int) -> list[list[int]]:
    """A cell cut into linear pieces between its nodes, for drawing."""
    if degree == 1:
        return [[0, 1]] if shape == "interval" else [[0, 1, 2]]
    if shape == "interval":
        return [[0, 2], [2, 1]]
    return [[0, 5, 6], [5, 1, 6], [1, 3, 6], [3, 2, 6], [2, 4, 6], [4, 0, 6]]
