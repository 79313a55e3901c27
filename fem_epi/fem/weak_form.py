"""A model's bilinear terms, cut into blocks that each couple one compartment to another.

Road terms are integrated on the roads' own mesh, where a field compartment is its trace. Under the
field's ds or dS, FFCx 0.11 gets gradients along a road wrong.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError
from fem_epi.fem.compiling import compiled_form
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.symbols import Symbols


@dataclass(frozen=True)
class WeightedMeasure:
    """A measure with a weight: `integrand * measure` is a UFL form. Without a measure, it is empty."""

    measure: ufl.Measure | None
    weight: Any = 1

    def __rmul__(self, integrand: Any) -> ufl.Form:
        if shape := ufl.as_ufl(integrand).ufl_shape:
            raise InputError(f"model.terms integrates a tensor of shape {shape}. Make it a scalar with dot.")
        return ufl.Form([]) if self.measure is None else self.weight * integrand * self.measure


class Measures:
    """Where a term acts: `field`, or `road`, which counts each length once. `x` is the position in either.

    `population` is N, for the diffusion of a `Transport`.
    """

    def __init__(self, symbols: Symbols) -> None:
        field, road = symbols.nodal.field, symbols.nodal.road
        self.field = WeightedMeasure(field.measure, symbols.weight)
        self.road = WeightedMeasure(road.measure if road else None)
        self.x, self.population = ufl.SpatialCoordinate(field.mesh), symbols.population


@dataclass(frozen=True, eq=False)
class FormBlock:
    """What the compartment `trial` does to the equation of `test`, integrated on the mesh of `nodes`.

    Attributes:
        test_factors: A factor on the matrix's row at each dof of `nodes`, if any differs from 1.
        trial_factors: The same for its columns.
        ignores_exponent: Whether it acts on the periodic factor of exp(-q.x) X alone, as stabilisers do.
    """

    test: str
    trial: str
    nodes: Nodes
    form: ufl.Form
    test_factors: Floats | None = None
    trial_factors: Floats | None = None
    ignores_exponent: bool = False

    def entries(self, exponent: Floats | None) -> tuple[Integers, Integers, Floats]:
        """Collective. This rank's part of the matrix: rows, columns and values over the dofs of `nodes`."""
        matrix = fem.assemble_matrix(self.compiled(exponent))
        kept = self._in_use(matrix)
        return _rows_of(matrix)[kept], matrix.indices[kept], self.values_of(matrix)

    def values_of(self, matrix: Any) -> Floats:
        """Those values, from the assembled form."""
        kept = self._in_use(matrix)
        values: Floats = matrix.data[kept]
        if self.test_factors is not None:
            values = values * self.test_factors[_rows_of(matrix)[kept]]
        return values if self.trial_factors is None else values * self.trial_factors[matrix.indices[kept]]

    def compiled(self, exponent: Floats | None = None) -> fem.Form:
        """Collective. The form, ready to be assembled."""
        form = self.form if exponent is None or self.ignores_exponent else self._with_exponent(exponent)
        owners = tuple(symbol.count() for symbol in (*form.coefficients(), *form.constants()))
        return self.nodes.remembered((form.signature(), owners), lambda: compiled_form(form, self.nodes.comm))

    def _in_use(self, matrix: Any) -> Mask | slice:
        """Which entries of the assembled matrix count: columns past the ghosts are room for other ranks."""
        kept = matrix.indices < len(self.nodes.numbers)
        return slice(None) if kept.all() else kept

    def is_linear_in(self, symbol: ufl.Coefficient) -> bool:
        """Whether a factor on this coefficient is the same factor on the matrix."""
        third = ufl.Argument(symbol.ufl_function_space(), 2)
        (integral,) = self.form.integrals()
        integrand = ufl.replace(expand_derivatives(integral.integrand()), {symbol: third})
        try:
            check_integrand_arity(integrand, (*self.form.arguments(), third))
        except ArityMismatch:
            return False
        return True

    def _with_exponent(self, exponent: Floats) -> ufl.Form:
        """The form for u exp(-q.x) and v exp(q.x)."""
        mesh = self.nodes.mesh
        constant, form = self.nodes.remembered(
            ("exponent", self.form), lambda: _with_exponent(self.form, mesh)
        )
        constant.value = exponent
        return form


def _rows_of(matrix: Any) -> Integers:
    return np.repeat(np.arange(len(matrix.indptr) - 1, dtype=np.int32), np.diff(matrix.indptr))


def _with_exponent(form: ufl.Form, mesh: Any) -> tuple[fem.Constant, ufl.Form]:
    q = constant = fem.Constant(mesh, np.zeros(mesh.geometry.dim))
    if mesh.topology.dim < mesh.geometry.dim:
        along = ufl.Jacobian(mesh)[:, 0]
        q = along * ufl.dot(along, constant) / ufl.dot(along, along)
    v, u = form.arguments()
    shifted = {ufl.grad(u): ufl.grad(u) - q * u, ufl.grad(v): ufl.grad(v) + q * v}
    return constant, ufl.replace(expand_derivatives(form), shifted)


def split_forms(forms: Iterable[Any], symbols: Symbols, places: Mapping[str, Place]) -> Iterator[FormBlock]:
    """The blocks of these forms. `places` says where each compartment lives."""
    for form in forms:
        if not isinstance(form, ufl.Form):
            raise InputError(f"model.terms gave {form!r:.60}. Return an integrand times on.field or on.road.")
        for integral in form.integrals():
            if integral.integrand() != 0:
                yield from _split(integral, symbols, places)


def _split(integral: ufl.Integral, symbols: Symbols, places: Mapping[str, Place]) -> Iterator[FormBlock]:
    field, road = symbols.nodal.field, symbols.nodal.road
    nodes = road if road and integral.ufl_domain() == road.mesh.ufl_domain() else field
    if integral.ufl_domain() != nodes.mesh.ufl_domain() or integral.integral_type() == "interior_facet":
        raise InputError("model.terms must integrate over on.field, on.road or the mesh's own dx or ds.")
    integrand = integral.integrand()
    if nodes.place is ROADS:
        integrand = ufl.replace(
            integrand, {ufl.SpatialCoordinate(field.mesh): ufl.SpatialCoordinate(nodes.mesh)}
        )
    used = extract_coefficients(integrand)
    tests, trials = (
        {name: symbol for name, symbol in side.items() if symbol in used} for side in (symbols.v, symbols.u)
    )
    if nodes.place is FIELD and (lost := [name for name in tests | trials if places[name] is ROADS]):
        raise InputError(
            f"model.terms integrates {lost[0]} over the field, but it lives on roads. Use on.road."
        )
    v, u = ufl.TestFunction(nodes.space), ufl.TrialFunction(nodes.space)
    _check(ufl.replace(integrand, dict.fromkeys(tests.values(), v) | dict.fromkeys(trials.values(), u)), v, u)
    nothing = dict.fromkeys([*tests.values(), *trials.values()], ufl.zero())
    for test in tests:
        for trial in trials:
            block = ufl.replace(integrand, nothing | {tests[test]: v, trials[trial]: u})
            if block != 0:
                yield FormBlock(test, trial, nodes, ufl.Form([integral.reconstruct(integrand=block)]))


def _check(integrand: Any, v: Any, u: Any) -> None:
    try:
        check_integrand_arity(expand_derivatives(integrand), (v, u))
    except ArityMismatch:
        raise InputError(
            "model.terms must be linear in u and in v. Write sources and nonlinear terms as flows."
        ) from None
    mesh = v.ufl_function_space().ufl_domain()
    if any(symbol.ufl_function_space().ufl_domain() != mesh for symbol in extract_coefficients(integrand)):
        raise InputError(
            "model.terms uses a function from another mesh. In the field, use domain.for_run().mesh; "
            "on roads, use its roads.mesh."
        )
