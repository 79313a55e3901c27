"""A user's flow, from its text to UFL, and what can be checked of it before any mesh exists."""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.expressions import NUMPY, Algebra, Expression
from fem_epi.models.statement import positive_part

MAX_DEPTH = 40  # UFL differentiates by recursion
_TRIALS = 2000
_TESTS = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}


def _indicator(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufl.conditional(test(a, b), 1.0, 0.0)


_UFL: Algebra = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow},
    **{sign: _indicator(test) for sign, test in _TESTS.items()},
    **{"exp": ufl.exp, "log": ufl.ln, "sqrt": ufl.sqrt, "sin": ufl.sin, "cos": ufl.cos, "tanh": ufl.tanh},
    **{"abs": abs, "min": ufl.min_value, "max": ufl.max_value},
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0.0), a, b),
}


def as_ufl(formula: Expression, symbols: Mapping[str, Any], people: Collection[Any]) -> Any:
    """The formula in these symbols. `people` are those of them that are densities."""

    def counts_people(value: Any) -> bool:
        return any(symbol in people for symbol in extract_coefficients(ufl.as_ufl(value)))

    def apply(name: str, *values: Any) -> Any:
        if not any(extract_coefficients(ufl.as_ufl(value)) for value in values):
            if not math.isfinite(number := float(NUMPY[name](*map(float, values)))):
                raise ArithmeticError
            return number
        first, last = values[0], values[-1]
        if name == "/" and counts_people(last):
            # Where nobody lives, a share of the people is zero.
            return ufl.conditional(ufl.eq(last, 0.0), 0.0, first / last)
        is_root = name == "sqrt" or (name == "**" and not (isinstance(last, float) and last.is_integer()))
        if is_root and first in people:
            return _UFL[name](positive_part(first), *values[1:])
        return _UFL[name](*values)

    try:
        return ufl.as_ufl(formula(symbols, _algebra(apply)))
    except (ArithmeticError, ValueError):
        raise InputError(
            f"{formula.key} is not a finite number: it divides by zero or leaves a function's range. "
            "Check the parameters that it uses."
        ) from None


def _algebra(apply: Callable[..., Any]) -> Algebra:
    return {name: lambda *values, name=name: apply(name, *values) for name in NUMPY}


def check_depth(formula: Expression) -> None:
    """Refuse operations that are nested more than MAX_DEPTH deep."""

    def deeper(_: str, *values: Any) -> int:
        # The formula's own numbers are floats, and a sign in front of a term negates its depth.
        return 1 + max(abs(value) if isinstance(value, int) else 0 for value in values)

    if (depth := deeper("", formula(dict.fromkeys(formula.names, 0), _algebra(deeper))) - 1) > MAX_DEPTH:
        raise InputError(
            f"{formula.key} nests {depth:,} operations; the limit is {MAX_DEPTH}. "
            "Group a long sum with brackets, or split it into several transitions."
        )


class _Text(str):
    def __neg__(self) -> "_Text":
        return _Text(f"(-{self})")


def tests_of_time(formula: Expression, parameters: Mapping[str, Any]) -> list[str]:
    """The formula's comparisons that depend on `t` and parameters alone, as formulas in those."""
    tests: list[str] = []

    def write(name: str, *values: Any) -> _Text:
        parts = [f"({value})" for value in values]
        text = f"{name}({', '.join(parts)})" if name.isalpha() else name.join(parts)
        if name in _TESTS and "?" not in text:
            tests.append(text)
        return _Text(text)

    named = {name: _Text(name) for name in parameters}
    formula(dict.fromkeys(formula.names, _Text("?")) | named | {"t": _Text("(t)")}, _algebra(write))
    return tests


def trial_values(names: Collection[str], parameters: Mapping[str, Any]) -> dict[str, Floats | float]:
    """Values of many sizes for each name. A parameter that is a number keeps it."""
    random = np.random.default_rng(0)
    values: dict[str, Floats | float] = {name: 10 ** random.uniform(-3, 5, _TRIALS) for name in sorted(names)}
    for name in {"x", "y", "lon", "lat"} & values.keys():
        values[name] *= np.resize([1, -1, -1, 1] if name in ("x", "lon") else [1, -1], _TRIALS)
    return values | {name: value for name, value in parameters.items() if isinstance(value, int | float)}


def check_direction(formula: Expression, source: str | None, values: Mapping[str, Floats | float]) -> None:
    """Refuse a flow that takes people from an empty `source`, or that only ever runs backwards."""
    if source is not None and np.any(formula({**values, source: 0.0}) > 0):
        raise InputError(
            f"{formula.key} = {formula.text!r:.80} drains {source} even when {source} is empty, which would "
            f"make it negative. A flow is people per time, not a rate per head: multiply it by {source}."
        )
    # Densities may be in any unit.
    scaled = (
        formula({name: value * factor if np.ndim(value) else value for name, value in values.items()})
        for factor in (1.0, 1e-8, 1e8, 1e-16, 1e16)
    )
    if np.any(formula(values) < 0) and not any(np.any(amounts > 0) for amounts in scaled):
        raise InputError(
            f"{formula.key} = {formula.text!r:.80} is never above zero, so it drains its target. "
            "Check its sign and its parameters, or swap source and target."
        )


def check_one_place(
    formula: Expression, travellers: Collection[str], values: Mapping[str, Floats | float]
) -> None:
    """Refuse a flow within the field that adds what travellers do to what happens without them."""
    without = formula({**values, **dict.fromkeys(travellers, 0.0)})
    if np.any((without > 0) & (formula(values) > without)):
        raise InputError(
            f"{formula.key} = {formula.text!r:.80} mixes places: it names "
            f"{min(formula.names & {*travellers})}, so it would act along the roads alone, but a part of it "
            "needs no travellers. Write one transition for the field and one for the roads."
        )
