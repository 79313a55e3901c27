"""Whether a formula is proportional to one of the names in it."""

from functools import partial
from typing import Any

import numpy as np

from fem_epi.expressions import NUMPY, Expression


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
