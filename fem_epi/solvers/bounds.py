"""Interval arithmetic that passes through NumPy code, and so through formulas, flows and users' functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

type Range = tuple[Any, Any]  # the least and the greatest value: numbers, or arrays over nodes


class Undecided(Exception):
    """An `if` asked a question that has both answers within the interval."""


@dataclass
class Record:
    """What a computation on `Bounds` went through.

    Attributes:
        ranges: Those of its intermediate results.
        branched: Whether it met an `if`, so that another interval may give other intermediate results.
    """

    ranges: list[Range] = field(default_factory=list)
    branched: bool = False


class Bounds(NDArrayOperatorsMixin):
    """A value known to lie between `low` and `high`. What it cannot follow raises TypeError."""

    def __init__(self, low: Any, high: Any, record: Record) -> None:
        self.low, self.high, self.record = low, high, record

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        ufunc = _AS_LOGIC.get(ufunc, ufunc)
        if method != "__call__" or options or ufunc not in _RULES:
            return NotImplemented
        if ufunc in (np.minimum, np.maximum):
            self.record.ranges.append(_less(*map(range_of, operands)))  # which one wins may change briefly
        return self._result(ufunc, _RULES[ufunc], operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is np.where and len(operands) == 3:
            return self._result(np.where, _where, operands)
        if function is np.clip and len(operands) == 3 and not options:
            return np.minimum(np.maximum(operands[0], operands[1]), operands[2])
        return NotImplemented

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("an interval is no array")

    def __bool__(self) -> bool:
        self.record.branched = True
        surely, possibly = _nonzero((self.low, self.high))
        if surely != possibly:
            raise Undecided
        return bool(surely)

    def _result(self, operation: Any, rule: Callable[..., Range], operands: tuple[Any, ...]) -> Bounds:
        ranges = [range_of(operand) for operand in operands]
        if all(low is high for low, high in ranges):
            low = high = 1.0 * operation(*(low for low, _ in ranges))
        else:
            low, high = rule(*ranges)
        if operation not in _PLAIN or sum(isinstance(operand, Bounds) for operand in operands) > 1:
            self.record.ranges.append((low, high))
        return Bounds(low, high, self.record)


def range_of(value: Any) -> Range:
    """The least and the greatest that a `Bounds`, a number or an array may be."""
    return (value.low, value.high) if isinstance(value, Bounds) else (value, value)


def hull(*values: Any) -> Range:
    """The least and the greatest of these, entry by entry."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _nonzero(a: Range) -> Range:
    return 1.0 * ((a[0] > 0) | (a[1] < 0)), 1.0 * ((a[0] != 0) | (a[1] != 0))


def _negation(a: Range) -> Range:
    surely, possibly = _nonzero(a)
    return 1 - possibly, 1 - surely


def _less(a: Range, b: Range) -> Range:
    return 1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])


def _difference(a: Range, b: Range) -> Range:
    return a[0] - b[1], a[1] - b[0]


def _product(a: Range, b: Range) -> Range:
    return hull(*(x * y for x in a for y in (b[:1] if b[0] is b[1] else b)))


def _quotient(a: Range, b: Range) -> Range:
    pole, (low, high) = (b[0] < 0) & (b[1] > 0), hull(*(np.divide(x, y) for x in a for y in b))
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def _power(a: Range, b: Range) -> Range:
    bases = (*a, np.clip(0.0, *a))
    return hull(*(np.float_power(x, y) for x in bases for y in (b[:1] if b[0] is b[1] else b)))


def _cosine(a: Range) -> Range:
    def passes(phase: float) -> Any:
        return np.floor((a[1] - phase) / (2 * np.pi)) > np.floor((a[0] - phase) / (2 * np.pi))

    low, high = hull(np.cos(a[0]), np.cos(a[1]))
    return np.where(passes(np.pi), -1.0, low), np.where(passes(0.0), 1.0, high)


def _remainder(a: Range, b: Range) -> Range:
    if b[0] is not b[1]:
        raise TypeError("the divisor varies")
    wraps = np.floor(a[0] / b[0]) != np.floor(a[1] / b[0])
    return hull(np.where(wraps, 0.0, a[0] % b[0]), np.where(wraps, b[0], a[1] % b[0]))


def _where(test: Range, a: Range, b: Range) -> Range:
    return hull(*(np.where(answer, x, y) for answer in _nonzero(test) for x, y in zip(a, b, strict=True)))


def _rising(function: Any) -> Callable[..., Range]:
    return lambda *ranges: tuple(1.0 * function(*ends) for ends in zip(*ranges, strict=True))


def _even(function: Any) -> Callable[..., Range]:
    return lambda a: hull(function(a[0]), function(a[1]), function(np.clip(0.0, *a)))


# These make no pulse of a single argument.
_PLAIN = (np.add, np.subtract, np.multiply, np.negative, np.positive, np.absolute, np.sqrt, np.log)
_TESTS: dict[Any, Callable[..., Range]] = {
    np.less: _less,
    np.greater: lambda a, b: _less(b, a),
    np.less_equal: lambda a, b: _negation(_less(b, a)),
    np.greater_equal: lambda a, b: _negation(_less(a, b)),
    np.not_equal: lambda a, b: _nonzero(_difference(a, b)),
    np.equal: lambda a, b: _negation(_nonzero(_difference(a, b))),
}
_RISING = (np.add, np.positive, np.exp, np.log, np.sqrt, np.tanh, np.sinh, np.minimum, np.maximum)
_RULES: dict[Any, Callable[..., Range]] = {
    **_TESTS,
    **{function: _rising(function) for function in (*_RISING, np.logical_and, np.logical_or)},
    **{function: _even(function) for function in (np.absolute, np.square, np.cosh)},
    np.subtract: _difference,
    np.negative: lambda a: (-a[1], -a[0]),
    np.multiply: _product,
    np.divide: _quotient,
    np.power: _power,
    np.float_power: _power,
    np.remainder: _remainder,
    np.cos: _cosine,
    np.sin: lambda a: _cosine((a[0] - np.pi / 2, a[1] - np.pi / 2)),
    np.logical_not: _negation,
}
_AS_LOGIC: dict[Any, Any] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.invert: np.logical_not,
}
