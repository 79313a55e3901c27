"""Whatever a user gives as a coefficient, as values at the nodes."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, finite, non_negative
from fem_epi.expressions import Expression
from fem_epi.fem.factors import is_factor
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.python_coefficients import from_callable, from_ufl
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


@runtime_checkable
class Series(Protocol):
    """A table by time that has been read: a function of time, which gives a number or nodal values."""

    @property
    def names(self) -> frozenset[str]: ...

    def __call__(self, time: Any, /) -> Any: ...

    def switches(self, variable: str, low: float, high: float) -> list[float]: ...

    def warn_beyond(self, end: float) -> None: ...


class Parameter(Protocol):
    """A coefficient that another's formula names."""

    @property
    def variables(self) -> frozenset[str]: ...

    def evaluate(self, variables: Mapping[str, Any]) -> Any: ...

    def curve(self, variable: str) -> Callable[[Floats], Any] | None: ...

    def switches(self, variable: str, low: float, high: float) -> list[float]: ...


def check_coefficient(
    given: Coefficient,
    key: str,
    extra: Collection[str],
    *,
    signed: bool = False,
    known: Mapping[str, float | None] | None = None,
) -> float | None:
    """Refuse what is wrong on any domain, and return the value if it is plainly one number.

    `extra` lists the variables that it may use beside the place. `known` holds the parameters that it may
    use, as this function returned them.
    """
    if isinstance(given, str):
        known = known or {}
        formula = Expression(given, (*PLACE, *extra, *known), key)
        if all(known.get(name) is not None for name in formula.names):
            return check_coefficient(float(formula(known)), key, extra, signed=signed)
    elif isinstance(given, Tabulated) and given.variable not in extra:
        raise InputError(f"{key} cannot depend on {given.variable}. Give a number, a formula or a map.")
    elif hasattr(given, "on_nodes"):
        if "t" not in extra:
            raise InputError(f"{key} cannot depend on time. Give a number, a formula or a map.")
    elif isinstance(given, numbers.Real):
        return (finite if signed else non_negative)(key, given)
    elif not (callable(given) or hasattr(given, "at_nodes") or hasattr(given, "on_cells")):
        raise InputError(f"{key} must be a number, a formula, a file or a function, not {given!r:.80}.")
    return None


class Sampler:
    """A coefficient on a set of nodes. Making and calling it are collective.

    With `folded`, it describes the medium, which repeats with a periodic cell. A formula may name the
    `parameters`.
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
        parameters: Mapping[str, Parameter] | None = None,
    ) -> None:
        self.nodes, self.key, self._signed, self._parameters = nodes, key, signed, parameters or {}
        self._x = nodes.domain.in_medium(nodes.x) if folded else nodes.x
        place = PLACE if nodes.domain.on_map else PLACE[: nodes.domain.dimension]
        self._formula: Expression | Tabulated | Series | None = None
        self._compute: Callable[[dict[str, Any]], Any]
        self._names: frozenset[str] = frozenset()
        if isinstance(given, str):
            self._compute = self._formula = Expression(given, (*place, *extra, *self._parameters), key)
            self._names = self._formula.names.difference(self._parameters)
        elif isinstance(given, Tabulated):
            self._formula, self._names = given, frozenset({given.variable})
            self._compute = lambda variables: given(variables[given.variable])
        elif isinstance(given, Series):
            self._formula, self._names = given, given.names
            self._compute = lambda variables: given(variables.get("t", 0.0))
        elif callable(given) and not isinstance(given, ufl.core.expr.Expr):
            self._names, self._compute = from_callable(given, (*place, *extra), key)
        else:
            fixed = _fixed_values(given, nodes, key, signed)
            self._compute = lambda _: fixed
        if "age" in self.names and "age" not in extra:
            raise InputError(f"{key} uses a parameter that depends on age, which it cannot. Change one.")
        self._place = dict(zip(PLACE, self._x.T, strict=False))
        if self._names & {"lon", "lat"}:
            assert nodes.domain.frame is not None
            self._place |= zip(("lon", "lat"), nodes.domain.frame.to_lonlat(self._x).T, strict=True)

    @property
    def names(self) -> frozenset[str]:
        """The variables that it uses, itself or through parameters. A parameter's map counts as x."""
        return self._names.union(*(parameter.variables for parameter in self._parameters.values()))

    def __call__(self, **variables: float) -> Values:
        """The values for a given `t` and `age`: one number, on every rank, if they cannot vary in space."""
        inputs = self._inputs(variables)
        with together(self.nodes.comm):
            values = np.asarray(self._compute(inputs), float)
            if values.shape not in ((), (self.nodes.size,)):
                raise InputError(
                    f"{self.key} gave an array of shape {values.shape} for {self.nodes.size} points. "
                    "Return one value per point; x[0] and x[1] are the coordinates."
                )
            if not self._signed:
                # A formula that touches zero, such as 1 + cos(x), may miss it by rounding.
                rounding = 1e-14 * (np.abs(values).max(initial=0) if values.ndim else 1.0)
                values = np.where((values < 0) & (values > -rounding), 0.0, values)
            self._check(values, variables)
        if values.ndim or self.names & set(PLACE):
            return np.broadcast_to(values, self.nodes.size)
        return float(values)

    def unchecked(self, inputs: Mapping[str, Any]) -> Any:
        """Not collective. Whatever it makes of `t`, `age` and its parameters' values, such as intervals."""
        return self._compute({**self._place, **inputs})

    @property
    def comm(self) -> Comm:
        """The ranks among which a formula's or a function's values differ."""
        return self.nodes.comm if self.names & set(PLACE) else MPI.COMM_SELF

    def over_ages(self, ages: Floats, **variables: float) -> Floats:
        """The values of a coefficient that uses age, as an array (ages, 1 or nodes)."""
        if self._formula:
            values = np.asarray(self._compute(self._inputs({**variables, "age": ages[:, None]})), float)
            if not anywhere(self.comm, ~(np.isfinite(values) & ((values >= 0) | self._signed))):
                return values
        rows = np.broadcast_arrays(*(np.atleast_1d(self(age=age, **variables)) for age in ages.tolist()))
        return np.array(rows)

    def is_proportional_to(self, name: str) -> bool:
        """Whether its formula is this parameter times something else."""
        return isinstance(self._formula, Expression) and is_factor(self._formula, name)

    def curve(self, variable: str) -> Callable[[Floats], Any] | None:
        """It as a function of many values of `t` or `age` at once, if it depends on nothing else."""
        if not self.names <= {variable} or (self._names and not self._formula):
            return None
        curves = self._curves(variable)
        if len(curves) < len(self._parameters):
            return None
        return lambda at: self._compute({variable: at} | {name: curve(at) for name, curve in curves.items()})

    def switches(self, variable: str, low: float, high: float) -> list[float]:
        """The values of `t` or `age` at which it is known to jump or bend."""
        if not isinstance(self._formula, Expression):
            return self._formula.switches(variable, low, high) if self._formula else []
        inner = [parameter.switches(variable, low, high) for parameter in self._parameters.values()]
        return sorted(set(self._formula.switches(variable, low, high, self._curves(variable))).union(*inner))

    def _curves(self, variable: str) -> dict[str, Callable[[Floats], Any]]:
        curves = {name: parameter.curve(variable) for name, parameter in self._parameters.items()}
        return {name: curve for name, curve in curves.items() if curve}

    def _inputs(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        named = {name: parameter.evaluate(variables) for name, parameter in self._parameters.items()}
        return {**self._place, **variables, **named}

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


def _fixed_values(given: Coefficient, nodes: Nodes, key: str, signed: bool) -> Values:
    if isinstance(given, fem.Constant):
        return float(given.value)
    if isinstance(given, ufl.core.expr.Expr):
        return from_ufl(given, nodes, key)
    if signed and hasattr(given, "signed_at_nodes"):
        return np.asarray(given.signed_at_nodes(nodes, key))
    if hasattr(given, "at_nodes"):
        return np.asarray(given.at_nodes(nodes, key))
    if hasattr(given, "on_cells"):
        raise InputError(f"{key} cannot go by road class; only a road's coefficients can.")
    return finite(key, given)
