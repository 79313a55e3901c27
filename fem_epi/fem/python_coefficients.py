"""Coefficients that only Python can give: functions, and UFL expressions."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.compiling import compiled_expression
from fem_epi.fem.elements import nodal_rule
from fem_epi.fem.nodes import Nodes, nodes_of, traced
from fem_epi.fem.places import ROADS
from fem_epi.parallel import largest

_VARIABLES = {"x", "y", "lon", "lat", "t", "age"}


def from_callable(
    function: Callable[..., Any], allowed: Collection[str], key: str
) -> tuple[frozenset[str], Callable[[dict[str, Any]], Any]]:
    """The variables that a user's function reads, and a way to call it.

    Arguments go by name. A lone `x` is DOLFINx's array of shape (3, n); beside `y` it is a coordinate."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        parameters = []
    needed = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    strange = [name for name in needed if name not in allowed]
    if not needed or strange not in ([], needed[:1]) or set(strange) & _VARIABLES:
        raise InputError(f"{key} is a function of {needed}. Name its arguments from: {', '.join(allowed)}.")
    names = ["x" if name in strange else name for name in needed]

    def compute(variables: dict[str, Any]) -> Any:
        if "x" in names and "y" not in names:
            points = np.zeros((3, len(variables["x"])))
            points[0], points[1] = variables["x"], variables.get("y", 0.0)
            variables = variables | {"x": points}
        return function(*(variables[name] for name in names))

    return frozenset(names), compute


def from_ufl(expression: Any, nodes: Nodes, key: str) -> Floats | float:
    """A UFL expression's values at the nodes.

    Evaluated cell by cell and averaged by weight, so that a jump between cells keeps its integral."""
    if expression.ufl_shape:
        raise InputError(f"{key} must be a scalar; it has the shape {expression.ufl_shape}.")
    meshes = ufl.domain.extract_domains(expression)
    if not meshes:
        return float(expression)
    coarse = nodes.domain.unrefined
    if coarse is not nodes.domain and list(meshes) == [coarse.mesh.ufl_domain()]:
        return from_ufl(_on_finer_mesh(expression, nodes.domain.mesh), nodes, key)
    if list(meshes) != [nodes.mesh.ufl_domain()]:
        if nodes.place is ROADS:
            field = nodes_of(nodes.domain, nodes.degree)
            return traced(field, nodes, from_ufl(expression, field, key))[nodes.dofs]
        raise InputError(
            f"{key} lives on another mesh. Build it on domain.for_run().mesh, or give a callable."
        )
    points, _ = nodal_rule(nodes.shape, nodes.degree)
    cells = np.arange(len(nodes.cells), dtype=np.int32)
    values = compiled_expression(expression, points, nodes.comm).eval(nodes.mesh, cells)
    return nodes.collect_cells(nodes.cell_weights * values.reshape(nodes.cells.shape)) / nodes.weights


def _on_finer_mesh(expression: Any, mesh: Any) -> Any:
    """Collective. The same expression on a mesh whose cells lie within those of its own."""
    moved = {ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(expression)): ufl.SpatialCoordinate(mesh)}
    for constant in ufl.algorithms.analysis.extract_constants(expression):
        moved[constant] = fem.Constant(mesh, constant.value)
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    for function in ufl.algorithms.extract_coefficients(expression):
        # All of this element's points lie inside a cell, so a jump between cells is kept.
        element = basix.ufl.element(
            "DG",
            mesh.basix_cell(),
            function.ufl_element().embedded_superdegree,
            basix.LagrangeVariant.gl_centroid,
            shape=function.ufl_shape or None,
        )
        moved[function] = finer = fem.Function(fem.functionspace(mesh, element))
        # DOLFINx's own padding is a length, and so depends on the unit.
        padding = 1e-10 * largest(mesh.comm, np.abs(mesh.geometry.x))
        points = fem.create_interpolation_data(finer.function_space, function.function_space, cells, padding)
        finer.interpolate_nonmatching(function, cells, points)
    return ufl.replace(expression, moved)
