"""UFL expressions without derivatives, as NumPy code. With a diagonal mass, flows act node by node."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives

from fem_epi.errors import InputError

_OPERATIONS: dict[type, Callable[..., Any]] = {
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: np.float_power,
    classes.Abs: np.abs,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tanh: np.tanh,
    classes.Cosh: np.cosh,
    classes.Sinh: np.sinh,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Conditional: np.where,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    classes.Real: np.real,
    classes.Conj: np.real,
}


class Pointwise:
    """Scalar expressions in named symbols. What they share is computed once."""

    def __init__(self, expressions: Sequence[Any], symbols: Mapping[str, Any]) -> None:
        self._names = {symbol: name for name, symbol in symbols.items()}
        self._positions: dict[Any, int] = {}
        self._start: list[Any] = []
        self._inputs: dict[str, int] = {}
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._outputs = [self._position(ufl.as_ufl(expression)) for expression in expressions]
        self.names = frozenset(self._inputs)  # the symbols that it reads

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """A number or an array for each expression. An array may be one of the inputs."""
        results = list(self._start)
        for name, position in self._inputs.items():
            results[position] = values[name]
        with np.errstate(all="ignore"):
            for position, operation, operands in self._steps:
                results[position] = operation(*[results[operand] for operand in operands])
        return [results[position] for position in self._outputs]

    def _position(self, node: Any) -> int:
        if node in self._positions:
            return self._positions[node]
        operands = [self._position(operand) for operand in node.ufl_operands]
        position = self._positions[node] = len(self._start)
        self._start.append(None)
        if node in self._names:
            self._inputs[self._names[node]] = position
        elif isinstance(node, classes.ScalarValue | classes.Zero):
            self._start[position] = float(node)
        elif type(node) in _OPERATIONS:
            self._steps.append((position, _OPERATIONS[type(node)], operands))
        else:
            raise InputError(
                f"model: a flow uses {type(node).__name__}. A flow is a formula in the compartments and "
                "coefficients at one place; put derivatives in `terms`."
            )
        return position


def partial(expression: Any, symbol: Any) -> Any:
    """The derivative of an expression by one symbol."""
    expression = ufl.as_ufl(expression)
    if symbol not in ufl.algorithms.extract_coefficients(expression):
        return ufl.zero()
    return expand_derivatives(ufl.diff(expression, symbol))
