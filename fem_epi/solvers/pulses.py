"""Changes of the rates that a step would pass over, such as a short pulse or a campaign on the move.

A step sees the rates at a few stages only. So before each one, interval arithmetic bounds every formula over
the whole step at every node, and bisection looks for a time at which it leaves the range that the stages see.
Intermediate results are judged too, so that a strong trend cannot hide a weak pulse.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fem_epi.arrays import Floats, Mask
from fem_epi.fem.coefficients import NodalCoefficient
from fem_epi.fem.sampling import PLACE, Sampler, Series, Tabulated
from fem_epi.parallel import Comm, anywhere, together
from fem_epi.solvers.bounds import Bounds, Range, Record, Undecided, hull, range_of
from fem_epi.system.system import System

type Bounding = Callable[[float, float], list[Range]]  # of all intermediate results, between two times

# Samples since time 0 of a function that intervals cannot pass through: of time alone, and of place too.
SAMPLES = {False: 20_000, True: 2_000}
SHORTEST = 1e-9  # of the time so far: briefer changes are not looked for
_BISECTIONS = 100
_AGES = (2, 10, 50)  # in steps: where a rate that depends on age is looked at


class SafeStep(NamedTuple):
    """A step's length, and the share of the nodes at which a rate jumps or turns sharply within it."""

    length: float
    sharp: float = 0.0


class Pulses:
    """The rates of a system as functions of time."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._timed = {key: rate for key, rate in system.coefficients.items() if "t" in rate.sampler.names}
        # Only parameters and t itself may be negative, and only they are read by users' own formulas.
        in_formulas = any(rate.spec.signed for rate in self._timed.values())
        flows = [(term.amounts, term.values) for term in system.flow_terms]
        crowding = [(moved.formulas, moved.inputs) for moved in system.movement.transports if moved.densities]
        # Formulas in the compartments, each with the function that gives its inputs.
        self._formulas: list[tuple[Any, Any]] = [*flows, *crowding] if in_formulas else []

    def safe_step(self, start: float, length: float, until: float, state: Floats) -> SafeStep:
        """Collective. Halve `length` until the step passes over nothing. No switch lies before `until`."""
        if not self._timed:
            return SafeStep(length)
        comm, bounding = self._system.comm, lru_cache(4)(self._bounding(start, until, state))
        length = _halved(comm, bounding, start, length, until)
        with np.errstate(all="ignore"):
            sharp = _sharp_turns(bounding, start, min(start + length, until))
        counts, sizes = comm.allreduce(
            np.array([[turn.sum() for turn in sharp], [turn.size for turn in sharp]])
        )
        return SafeStep(length, float(np.max(counts / np.maximum(sizes, 1), initial=0)))

    def _bounding(self, time: float, until: float, state: Floats) -> Bounding:
        """Collective, which the function that it returns is not."""
        system = self._system
        steps = [ageing.largest_step(time) for ageing in system.ageing.values()]
        by_age = []
        for age in [turns * min(steps) for turns in _AGES] if steps else [0.0]:
            steady = {
                parameter: parameter.evaluate({"t": time, "age": age})
                for rate in self._timed.values()
                for parameter in rate.parameters.values()
                if "t" not in parameter.sampler.names
            }
            by_age.append((age, steady))
        factors = {key: rate.at(time).factor for key, rate in self._timed.items()}
        given = [(formula, inputs(time, system.layout.views(state))) for formula, inputs in self._formulas]

        def bounding(start: float, end: float) -> list[Range]:
            record = Record()
            known: dict[NodalCoefficient, Any] = {}
            for turn, (age, steady) in enumerate(by_age):
                known |= steady
                for key, rate in self._timed.items():
                    if not turn or rate.uses("age"):
                        inputs = {name: known[inner] for name, inner in rate.parameters.items()}
                        value = _bounds(
                            rate.sampler, rate.spec.value, inputs | {"age": age}, (start, end), until, record
                        )
                        known[rate] = value * factors[key]
            for formula, values in given:
                formula({**values, **{f"model.{key}": known[rate] for key, rate in self._timed.items()}})
            return record.ranges

        return bounding


@np.errstate(all="ignore")
def _halved(comm: Comm, bounding: Bounding, start: float, length: float, until: float) -> float:
    while length > SHORTEST * until:
        with together(comm):  # a user's function may fail on one rank alone
            hides = _hides(bounding, start, min(start + length, until))
        if not anywhere(comm, hides):
            break
        length /= 2
    return length


def _bounds(
    sampler: Sampler, given: Any, inputs: dict[str, Any], span: Range, until: float, record: Record
) -> Bounds:
    """The range of what a user has `given`, over a `span` of time."""

    def at(time: Any) -> Any:
        return sampler.unchecked(inputs | {"t": time})

    if isinstance(given, str):
        return Bounds(*range_of(at(Bounds(*span, record))), record)
    if isinstance(given, Series | Tabulated):  # straight between its switches
        return Bounds(*hull(*map(at, span)), record)
    try:
        bounds = _through_function(at, span, record)
    except Exception:  # a user's function may refuse an interval in any way
        bounds = _sampled(at, span, until / SAMPLES[bool(sampler.names & set(PLACE))])
    record.ranges.append(bounds)
    return Bounds(*bounds, record)


def _through_function(function: Callable[[Any], Any], span: Range, record: Record) -> Range:
    """Its intermediate results are kept only if it takes the same path at all times."""
    own = Record()
    try:
        bounds = range_of(function(Bounds(*span, own)))
    except Undecided:
        bounds = -np.inf, np.inf
    record.ranges += [] if own.branched else own.ranges
    return bounds


def _sampled(function: Callable[[Any], Any], span: Range, spacing: float) -> Range:
    start, end = span
    lattice = spacing * np.arange(math.ceil(start / spacing), math.floor(end / spacing))
    first, *later = np.union1d(lattice, np.linspace(start, end, 9)).tolist()
    low = high = last = 1.0 * function(first)
    if not np.ndim(last):
        values = np.array([last, *map(function, later)], float)
        return values.min(), values.max()
    for values in map(function, later):
        low, high = np.minimum(low, values), np.maximum(high, values)
    return low, high


def _hides(bounding: Bounding, start: float, end: float) -> bool:
    """Whether something between these times lies outside what the step's middle or its quarters show."""

    def at(share: float) -> list[Range]:
        return bounding(time := start + share * (end - start), time)

    whole, ends = bounding(start, end), _joined(at(0), at(1))
    if not _excess(whole, ends).any():
        return False
    halves, quarters = _joined(ends, at(0.5)), _joined(ends, at(0.25), at(0.75))
    if _excess(halves, quarters).any() or _excess(quarters, halves).any():
        return True
    excess = partial(_excess, seen=_joined(halves, quarters))
    waiting = deque([(0.0, 1.0, excess(whole))])
    for _ in range(_BISECTIONS):
        if not waiting:
            break
        low, high, before = waiting.popleft()
        if excess(at(middle := (low + high) / 2)).any():
            return True
        for part in ((low, middle), (middle, high)) if (high - low) * (end - start) > SHORTEST * end else ():
            after = excess(bounding(*(start + share * (end - start) for share in part)))
            # Intervals overestimate, by an amount that halves with them. A true excess stays.
            if (after > np.minimum(0.75 * before, 0.5)).any():
                waiting.append((*part, after))
    return False


def _sharp_turns(bounding: Bounding, start: float, end: float) -> list[Mask]:
    """For each intermediate result, where it is far from a straight line over the step."""
    turns = []
    for row in zip(
        *(bounding(time, time) for time in (start, (start + end) / 2, start + (end - start))), strict=True
    ):
        (first, _), (middle, _), (last, _) = row
        bend = abs(middle - (first + last) / 2)
        turns.append(np.asarray(bend > 0.2 * abs(last - first) + 1e-3 * abs(middle)))
    return turns


def _joined(*records: Sequence[Range]) -> list[Range]:
    return [hull(*(end for bounds in row for end in bounds)) for row in zip(*records, strict=True)]


def _excess(ranges: Sequence[Range], seen: Sequence[Range]) -> Floats:
    """How far each range reaches past what was `seen`, as a share of that; 0 where a smooth curve may."""
    parts = []
    for (low, high), (least, most) in zip(ranges, seen, strict=True):
        size, beyond = np.maximum(abs(least), abs(most)) + 1e-290, np.maximum(high - most, least - low)
        parts.append(np.where(beyond > 1.1 * (most - least) + 1e-3 * size, beyond / size, 0).max(initial=0))
    return np.array(parts)
