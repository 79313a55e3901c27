"""Whatever a user gives as a coefficient, as values at the nodes."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Collection
from typing import Any, Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, finite, non_negative
from fem_epi.expressions import Expression
from fem_epi.fem.compiling import compiled_expression
from fem_epi.fem.elements import nodal_rule
from fem_epi.fem.nodes import Nodes, nodes_of, traced
from fem_epi.fem.places import ROADS
from fem_epi.parallel import Comm, anywhere, together

type Values = Floats | float
type Coefficient = Any  # a number, a formula, a callable, a UFL expression, a fem.Function or map data

PLACE = ("x", "y", "lon", "lat")


@runtime_checkable
class Tabulated(Protocol):
    """A coefficient that is a function of one `variable` alone, with known jumps and kinks."""

    @property
    def variable(self) -> str: ...

    def __call__(self, at: Floats | float, /) -> Floats: ...

    def switches(self, variable: str, low: float, high: float) -> list[float]: ...


def check_coefficient(given: Coefficient, key: str, extra: Collection[str], *, signed: bool = False) -> None:
    """Refuse what is wrong on any domain. `extra` lists the variables that it may use beside the place."""
    if isinstance(given, str):
        formula = Expression(given, (*PLACE, *extra), key)
        if not formula.names:
            check_coefficient(float(formula({})), key, extra, signed=signed)
    elif isinstance(given, Tabulated) and given.variable not in extra:
        raise InputError(f"{key} cannot depend on {given.variable}. Give a number, a formula or a map.")
    elif isinstance(given, numbers.Real):
        (finite if signed else non_negative)(key, given)
    elif not (callable(given) or hasattr(given, "at_nodes") or hasattr(given, "on_cells")):
        raise InputError(f"{key} must be a number, a formula, a file or a function, not {given!r:.80}.")


class Sampler:
    """A coefficient on a set of nodes. Making and calling it are collective.

    With `folded`, it describes the medium, which repeats with a periodic cell.
    """

    def __init__(
        self,
        given: Coefficient,
        nodes: Nodes,
        key: str,
        extra: Collection[str] = (),
        *,
        folded: bool = True,
        signed: bool = False,
    ) -> None:
        self.nodes, self.key, self._signed = nodes, key, signed
        self._x = nodes.domain.in_medium(nodes.x) if folded else nodes.x
        place = PLACE if nodes.domain.on_map else PLACE[: nodes.domain.dimension]
        self._formula: Expression | Tabulated | None = None
        self._compute: Callable[[dict[str, Any]], Any]
        self.names: frozenset[str] = frozenset()  # the variables that it uses
        if isinstance(given, str):
            self._compute = self._formula = Expression(given, (*place, *extra), key)
            self.names = self._formula.names
        elif isinstance(given, Tabulated):
            self._formula, self.names = given, frozenset({given.variable})
            self._compute = lambda variables: given(variables[given.variable])
        elif callable(given) and not isinstance(given, ufl.core.expr.Expr):
            self.names, self._compute = _from_callable(given, (*place, *extra), key)
        else:
            fixed = _fixed_values(given, nodes, key)
            self._compute = lambda _: fixed
        self._place = dict(zip(PLACE, self._x.T, strict=False))
        if self.names & {"lon", "lat"}:
            assert nodes.domain.frame is not None
            self._place |= zip(("lon", "lat"), nodes.domain.frame.to_lonlat(self._x).T, strict=True)

    def __call__(self, **variables: float) -> Values:
        """The values for a given `t` and `age`: one number, on every rank, if they cannot vary in space."""
        with together(self.nodes.comm):
            values = np.asarray(self._compute(self._place | variables), float)
            if values.shape not in ((), (self.nodes.size,)):
                raise InputError(
                    f"{self.key} gave an array of shape {values.shape} for {self.nodes.size} points. "
                    "Return one value per point; x[0] and x[1] are the coordinates."
                )
            if not self._signed:
                # A formula that touches zero, such as 1 + cos(x), may miss it by rounding.
                values = np.where((values < 0) & (values > -1e-14), 0.0, values)
            self._check(values, variables)
        if values.ndim or self.names & set(PLACE):
            return np.broadcast_to(values, self.nodes.size)
        return float(values)

    @property
    def comm(self) -> Comm:
        """The ranks among which a formula's or a function's values differ."""
        return self.nodes.comm if self.names & set(PLACE) else MPI.COMM_SELF

    def over_ages(self, ages: Floats, **variables: float) -> Floats:
        """The values of a coefficient that uses age, as an array (ages, 1 or nodes)."""
        if self._formula:
            values = np.asarray(self._compute(self._place | variables | {"age": ages[:, None]}), float)
            if not anywhere(self.comm, ~((values >= 0) & (values < np.inf))):
                return values
        rows = np.broadcast_arrays(*(np.atleast_1d(self(age=age, **variables)) for age in ages.tolist()))
        return np.array(rows)

    def switches(self, variable: str, low: float, high: float) -> list[float]:
        """The values of `t` or `age` at which a formula is known to jump."""
        return self._formula.switches(variable, low, high) if self._formula else []

    def _check(self, values: Floats, variables: dict[str, float]) -> None:
        bad = np.flatnonzero(~(np.isfinite(values) & ((values >= 0) | self._signed)))
        if not len(bad):
            return
        at = {name: value for name, value in variables.items() if name in self.names}
        if values.ndim:
            at = {name: column[bad[0]] for name, column in self._place.items()} | at
        where = ", ".join(f"{name} = {value:.6g}" for name, value in at.items())
        rule = "finite" if self._signed else "finite and at least zero"
        raise InputError(
            f"{self.key} is {values.ravel()[bad[0]]:g}{' at ' * bool(at)}{where}. Make it {rule} everywhere."
        )


def _from_callable(
    function: Callable[..., Any], allowed: Collection[str], key: str
) -> tuple[frozenset[str], Callable[[dict[str, Any]], Any]]:
    """Arguments go by name. A lone `x` is DOLFINx's array of shape (3, n); beside `y` it is a coordinate."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        parameters = []
    needed = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    strange = [name for name in needed if name not in allowed]
    if not needed or strange not in ([], needed[:1]) or set(strange) & {*PLACE, "t", "age"}:
        raise InputError(f"{key} is a function of {needed}. Name its arguments from: {', '.join(allowed)}.")
    names = ["x" if name in strange else name for name in needed]

    def compute(variables: dict[str, Any]) -> Any:
        if "y" not in names:
            points = np.zeros((3, len(variables["x"])))
            points[0], points[1] = variables["x"], variables.get("y", 0.0)
            variables = variables | {"x": points}
        return function(*(variables[name] for name in names))

    return frozenset(names), compute


def _fixed_values(given: Coefficient, nodes: Nodes, key: str) -> Values:
    if isinstance(given, fem.Constant):
        return float(given.value)
    if isinstance(given, ufl.core.expr.Expr):
        return _from_ufl(given, nodes, key)
    if hasattr(given, "at_nodes"):
        return np.asarray(given.at_nodes(nodes, key))
    if hasattr(given, "on_cells"):
        raise InputError(f"{key} cannot go by road class; only a road's coefficients can.")
    return finite(key, given)


def _from_ufl(expression: Any, nodes: Nodes, key: str) -> Values:
    """Evaluated cell by cell and averaged by weight, so that a jump between cells keeps its integral."""
    if expression.ufl_shape:
        raise InputError(f"{key} must be a scalar; it has the shape {expression.ufl_shape}.")
    meshes = ufl.domain.extract_domains(expression)
    if not meshes:
        return float(expression)
    if list(meshes) != [nodes.mesh.ufl_domain()]:
        if nodes.place is ROADS:
            field = nodes_of(nodes.domain, nodes.degree)
            return traced(field, nodes, _from_ufl(expression, field, key))[nodes.dofs]
        raise InputError(
            f"{key} lives on another mesh. Build it on domain.for_run().mesh, or give a callable."
        )
    points, _ = nodal_rule(nodes.shape, nodes.degree)
    cells = np.arange(len(nodes.cells), dtype=np.int32)
    values = compiled_expression(expression, points, nodes.comm).eval(nodes.mesh, cells)
    return nodes.collect_cells(nodes.cell_weights * values.reshape(nodes.cells.shape)) / nodes.weights
