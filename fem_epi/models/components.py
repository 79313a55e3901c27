"""A drift and a diffusion matrix as coefficients, one for each component."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fem_epi.errors import InputError
from fem_epi.fem.sampling import Coefficient

type Vector = Sequence[Coefficient]
type Matrix = Sequence[Sequence[Coefficient]]

SYMMETRIC_POSITIVE = "Make it symmetric and positive: [[a, b], [b, c]] with a >= 0, c >= 0 and a*c >= b*b."


def is_list(value: Any) -> bool:
    """Whether it lists components, and so is not itself a coefficient."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def drift_components(key: str, drift: Vector | None) -> dict[str, Coefficient]:
    """Each component by its key, which is its path in a scenario."""
    if drift is None:
        return {}
    if not is_list(drift) or len(drift) not in (1, 2):
        raise InputError(
            f"model.{key} must list a velocity's components, as in [0.5, 0], or [0.5] on a line, "
            f"not {drift!r:.60}."
        )
    return {f"{key}.{axis}": component for axis, component in enumerate(drift)}


def diffusion_components(key: str, diffusion: Coefficient | Matrix) -> dict[str, Coefficient]:
    """A plain coefficient under `key`, or each entry of a matrix by its path, row after row."""
    if not is_list(diffusion):
        return {key: diffusion}
    if len(diffusion) != 2 or not all(is_list(row) and len(row) == 2 for row in diffusion):
        raise InputError(
            f"model.{key} must be one coefficient, or a matrix of two rows such as [[1, 0], [0, 0.25]], "
            f"not {diffusion!r:.60}."
        )
    entries = {f"{key}.{row}.{column}": diffusion[row][column] for row in (0, 1) for column in (0, 1)}
    plain = all(isinstance(entry, numbers.Real) for entry in entries.values())
    if plain and is_improper(*map(float, entries.values())):
        raise InputError(f"model.{key} is {np.array(diffusion).tolist()}. {SYMMETRIC_POSITIVE}")
    return entries


def is_improper(xx: Any, xy: Any, yx: Any, yy: Any) -> Any:
    """Where the matrix with these entries is not symmetric, or diffuses backwards in some direction."""
    slack = 1e-9 * (np.abs(xx) + np.abs(yy))
    least = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    return ~((np.abs(xy - yx) <= slack) & (least >= -slack))


def components_of(symbols: Mapping[str, Any], key: str) -> tuple[Any, ...]:
    """The symbols of a vector's components, or of a matrix's entries row after row."""
    return tuple(symbol for name, symbol in symbols.items() if name.startswith(f"{key}."))
