"""How a formula changes with the names in it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fem_epi.expressions import NUMPY, Algebra, Expression

_STEP = 1e-40


def _on_real_parts(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: function(*map(np.real, values))


_COMPLEX: Algebra = {
    **NUMPY,
    **{test: _on_real_parts(NUMPY[test]) for test in ("<", "<=", "==", ">", ">=", "!=")},
    "abs": lambda a: a * np.sign(np.real(a)),
    "min": lambda a, b: np.where(np.real(a) <= np.real(b), a, b),
    "max": lambda a, b: np.where(np.real(a) >= np.real(b), a, b),
    "where": lambda test, a, b: np.where(np.real(test), a, b),
}


def slope_of(formula: Expression, values: Mapping[str, Any], changes: Mapping[str, Any]) -> Any:
    """The formula's derivative as some of its `values` change at these rates. A jump that moves adds none."""
    # A complex step is exact to rounding, since it subtracts nothing.
    moved = {name: values[name] + 1j * _STEP * change for name, change in changes.items()}
    return np.imag(formula({**values, **moved}, _COMPLEX)) / _STEP


class _Power(complex):
    """The power to which a part of a formula holds one name; NaN if it is not a power of it."""

    def __neg__(self) -> "_Power":
        return self


def is_factor(formula: Expression, name: str) -> bool:
    """Whether the formula is `name` times what does not use it."""

    def power(operation: str, *parts: Any) -> _Power:
        powers = [part.real if isinstance(part, _Power) else 0.0 for part in parts]
        if operation in ("*", "/"):
            return _Power(powers[0] + powers[1] * (1 if operation == "*" else -1))
        if operation in ("+", "-") and powers[0] == powers[1]:
            return _Power(powers[0])
        return _Power(np.nan if any(powers) else 0.0)

    algebra = {operation: partial(power, operation) for operation in NUMPY}
    return bool(formula({used: _Power(used == name) for used in formula.names}, algebra) == _Power(1))
