"""The unknowns of a fit, each named by its path in the scenario."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.errors import InputError, warn
from fem_epi.keys import Steps, split_path, value_at, with_value

MAX_PARAMETERS = 50
SHARE, DELAY = ("fit", "reported_share"), ("fit", "reporting_delay")
DETECTION_SIZE, DETECTION_SHARE = ("fit", "detection_size"), ("fit", "detection_share")
_TABLES = ("model", "initial", "interventions", "travel", "fit")
_TIMES = ("time", "start", "end")


@dataclass(frozen=True)
class Parameter:
    """The search sees it as a position between 0 at `low` and 1 at `high`."""

    path: str
    steps: Steps
    low: float
    high: float
    first: float  # the scenario's own value, where the search starts

    @property
    def logarithmic(self) -> bool:
        """Rates and sizes act by their ratios, and times and places by their differences."""
        return self.low > 0 and self.steps[-1] not in _TIMES and "at" not in self.steps

    def value(self, position: float) -> float:
        if self.logarithmic:
            value = self.low * (self.high / self.low) ** position
        else:
            value = self.low + (self.high - self.low) * position
        return float(min(max(value, self.low), self.high))

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def values_at(parameters: Sequence[Parameter], position: Floats) -> dict[Steps, float]:
    """Each parameter's value at a position, by its path."""
    return {parameter.steps: parameter.value(at) for parameter, at in zip(parameters, position, strict=True)}


def parameters_of(bounds: Mapping[str, Any], setup: Mapping[str, Any], calendar: Calendar) -> list[Parameter]:
    """Check `{path: (low, high)}` against the objects in `setup`, by their tables' names."""
    given = list(_flattened(bounds)) if isinstance(bounds, Mapping) else []
    if not 1 <= len(given) <= MAX_PARAMETERS:
        raise InputError(
            f'fit.parameters must give 1 to {MAX_PARAMETERS} paths, as in {{ "model.recovery" = [0.1, 2] }}.'
        )
    parameters: dict[Steps, Parameter] = {}
    for path, ends in given:
        try:
            parameter = _parameter(path, ends, setup, calendar)
        except InputError as error:
            raise InputError(f'fit.parameters."{path}": {error}') from None
        if parameters.setdefault(parameter.steps, parameter) is not parameter:
            raise InputError(f"fit.parameters names {path} twice. Keep one.")
    return list(parameters.values())


def _flattened(bounds: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a path without quotes as nested tables."""
    for name, value in bounds.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _parameter(path: str, ends: Any, setup: Mapping[str, Any], calendar: Calendar) -> Parameter:
    steps = split_path(path)
    if steps[0] in setup["fit"]:
        steps = ("fit", *steps)
    if steps[0] not in _TABLES:
        raise InputError(
            "only keys of model, initial, interventions and travel, and the reporting, can be fitted."
        )
    current = value_at(setup, steps)
    is_time = steps[-1] in _TIMES and steps[0] != "model"
    is_detection = steps in (DETECTION_SIZE, DETECTION_SHARE)  # which is scanned, and so needs no start
    if not is_detection and (current is None or not (is_time or np.issubdtype(type(current), np.number))):
        raise InputError(f"its value is {current!r:.60}. Give it a number to start from.")
    if isinstance(ends, str) or not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        raise InputError("it must be [lower, upper].")
    if not is_time and not all(isinstance(end, numbers.Real) for end in ends):
        raise InputError("its bounds must be numbers.")
    current = ends[0] if current is None else current
    low, high, first = (calendar.time_of(value, "a bound") for value in (*ends, current))
    if not 0 < high - low < math.inf:
        raise InputError(f"its bounds are {low:g} and {high:g}. Give the lower first, then a higher.")
    if is_detection and (low <= 0 or (steps == DETECTION_SHARE and high > 1)):
        raise InputError("its bounds must be above zero, and those of a share at most 1.")
    if (
        low < 0
        and "at" not in steps
        and steps[0] != "model"
        and not (is_time and steps[0] == "interventions")
    ):
        raise InputError(f"its lower bound is {low:g}. Make it zero or more.")
    for end in (low, high):
        with_value(setup, steps, end)  # an object refuses a value that it cannot take
    if not low <= first <= high:
        warn(f"{path} is {first:g}, outside its bounds, so the search starts from the nearer one.")
    return Parameter(path, steps, low, high, first)
