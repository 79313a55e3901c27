"""Formulas from scenarios. They are parsed into a tree and walked, never executed."""

import ast
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from fem_epi.errors import InputError, plural, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 200

type Algebra = Mapping[str, Callable[..., Any]]
type Curves = Mapping[str, Callable[[Any], Any]]

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_ARITY = {"exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "tanh": 1, "abs": 1, "where": 3}
FUNCTIONS = (*_ARITY, "min", "max")
_ALLOWED = f"Use numbers, names, + - * / **, comparisons, pi and {', '.join(FUNCTIONS)}."


def _indicator(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.multiply(compare(a, b), 1.0)


NUMPY: Algebra = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"<": _indicator(np.less), "<=": _indicator(np.less_equal), "==": _indicator(np.equal)},
    **{">": _indicator(np.greater), ">=": _indicator(np.greater_equal), "!=": _indicator(np.not_equal)},
    **{"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tanh": np.tanh},
    **{"abs": np.abs, "min": np.minimum, "max": np.maximum, "where": np.where},
}


class Expression:
    """A checked formula in the variables `allowed`. `key` names it in messages.

    It may apply any of the `kernels` to a variable. The whole call, such as "near(I)", is then one name.
    """

    def __init__(self, text: str, allowed: Collection[str], key: str, kernels: Collection[str] = ()) -> None:
        self.text, self.key = text, key
        self._allowed, self._kernels = allowed, kernels
        if len(text) > MAX_LENGTH:
            raise InputError(f"{key} is a formula of {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(
                    " ".join(text.replace("\N{MINUS SIGN}", "-").split()), mode="eval"
                ).body
        except (SyntaxError, ValueError):
            raise self._refusal("is not a formula. Write products with *, as in 2*x.") from None
        except (RecursionError, MemoryError):
            raise self._refusal(f"is nested more than {MAX_DEPTH} deep.") from None
        self._check(self._tree, 0)
        if kernels:
            self._tree = _KernelCalls().visit(self._tree)
        self.names = _names(self._tree)

    def __call__(self, values: Mapping[str, Any], algebra: Algebra = NUMPY) -> Any:
        """The value for these variables. The caller checks that it is finite."""
        with np.errstate(all="ignore"):
            return _walk(self._tree, values, algebra)

    def switches(self, variable: str, low: float, high: float, known: Curves | None = None) -> list[float]:
        """Where, between `low` and `high`, a comparison that uses `variable` alone changes its answer.

        It may also use the names that are `known` as functions of that variable.
        """
        samples = np.linspace(low, high, 20_001)
        curves: Curves = {**(known or {}), variable: np.asarray}
        places: set[float] = set()
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare):
                for left, right in pairwise([node.left, *node.comparators]):
                    gap = ast.BinOp(left, ast.Sub(), right)
                    if (names := _names(gap)) <= curves.keys():
                        places.update(_sign_changes(gap, {name: curves[name] for name in names}, samples))
        return sorted(places)

    def _refusal(self, reason: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"{self.key} = {shown!r} {reason}")

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._refusal(f"is nested more than {MAX_DEPTH} deep.")
        children: list[ast.expr] = []
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if not abs(number) <= 1e308:
                    raise self._refusal("holds a number that is too large.")
            case ast.Call(func=ast.Name(id=name), args=[ast.Name()], keywords=[]) if name in self._kernels:
                children = node.args
            case ast.Call(func=ast.Name(id=name)) | ast.Name(id=name) if name in self._kernels:
                raise self._refusal(
                    f"must apply the kernel {name} to one compartment, as in {name}(I) + 0.5*{name}(A)."
                )
            case ast.Name(id=name):
                if name != "pi" and name not in self._allowed:
                    raise self._refusal(f"uses the unknown name '{name}'. {suggestion(name, self._allowed)}")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                children = [node.operand]
            case ast.BinOp(op=ast.BitXor()):
                raise self._refusal("uses ^. Write powers with **.")
            case ast.BinOp() if type(node.op) in _OPERATORS:
                children = [node.left, node.right]
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                children = [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in FUNCTIONS:
                children = node.args
                if len(children) != _ARITY.get(name, max(len(children), 2)):
                    wanted = plural(_ARITY[name], "argument") if name in _ARITY else "two or more arguments"
                    raise self._refusal(f"must give {name} {wanted}.")
            case ast.Call(func=ast.Name(id=name)) if self._kernels:
                known = suggestion(name, [*self._kernels, *FUNCTIONS])
                raise self._refusal(f"uses the unknown kernel or function '{name}'. {known}")
            case ast.Tuple():
                raise self._refusal("holds a stray comma. Write decimals with a point.")
            case _:
                raise self._refusal(f"is not a plain formula. {_ALLOWED}")
        for child in children:
            self._check(child, depth + 1)


class _KernelCalls(ast.NodeTransformer):
    """Turns each call of a kernel into one name."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        assert isinstance(node.func, ast.Name)
        return self.generic_visit(node) if node.func.id in FUNCTIONS else ast.Name(ast.unparse(node))


def _names(tree: ast.expr) -> frozenset[str]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = (node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called)
    return frozenset(names) - {"pi"}


def _walk(node: ast.expr, values: Mapping[str, Any], algebra: Algebra) -> Any:
    def value(child: ast.expr) -> Any:
        return _walk(child, values, algebra)

    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return math.pi if name == "pi" else values[name]
        case ast.UnaryOp():
            return -value(node.operand) if isinstance(node.op, ast.USub) else value(node.operand)
        case ast.BinOp():
            return algebra[_OPERATORS[type(node.op)]](value(node.left), value(node.right))
        case ast.Compare():
            sides = pairwise(map(value, [node.left, *node.comparators]))
            tests = (algebra[_COMPARISONS[type(op)]](*pair) for op, pair in zip(node.ops, sides, strict=True))
            return reduce(algebra["*"], tests)
        case ast.Call(func=ast.Name(id="min" | "max" as name)):
            return reduce(algebra[name], map(value, node.args))
        case ast.Call(func=ast.Name(id=name)):
            return algebra[name](*map(value, node.args))
    raise AssertionError("the tree was checked when it was parsed")


def _sign_changes(gap: ast.expr, curves: Curves, samples: Any) -> list[float]:
    def above(at: Any) -> Any:
        with np.errstate(all="ignore"):
            values = {name: curve(at) for name, curve in curves.items()}
            return np.broadcast_to(_walk(gap, values, NUMPY) > 0, at.shape)

    signs = above(samples)
    (changes,) = np.nonzero(signs[:-1] != signs[1:])
    low, high = samples[changes], samples[changes + 1]
    for _ in range(60 if len(changes) else 0):
        middle = (low + high) / 2
        same = above(middle) == signs[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return [float(f"{place:.14g}") for place in high]
