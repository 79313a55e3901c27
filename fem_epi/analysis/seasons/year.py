"""One period as a list of steps, which end at every jump of a rate and at every campaign."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from types import FunctionType

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.parallel import largest
from fem_epi.solvers.fixed_steps import STAGE_TIMES
from fem_epi.solvers.pulses import Pulses
from fem_epi.system.system import System
from fem_epi.system.transfers import Round

FEWEST_STEPS, MOST_STEPS = 8, 50_000
LONGEST = 1.5  # a step times the fastest rate, at which the explicit terms are stable
_NEAR = 1e-9  # of the period: times that are the same


@dataclass(frozen=True)
class Step:
    """From `start` to `end`, where the `rounds` of campaigns follow.

    `margins` keep its first and its last stage on its own side of a jump.
    """

    start: float
    end: float
    margins: tuple[float, float] = (0.0, 0.0)
    rounds: Sequence[Round] = ()

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def times(self) -> list[float]:
        """Those of its stages."""
        inner = self.start + self.length * STAGE_TIMES[1:-1]
        return [self.start + self.margins[0], *inner.tolist(), self.end - self.margins[1]]

    def halves(self) -> tuple[Step, Step]:
        middle = (self.start + self.end) / 2
        first = Step(self.start, middle, (self.margins[0], 0.0))
        return first, replace(self, start=middle, margins=(0.0, self.margins[1]))


class Year:
    """The steps of one `period` from time 0. Each level halves those of the last. Making it is collective."""

    def __init__(self, system: System, period: float, state: Floats) -> None:
        self.period, self.rounds = period, _rounds(system, period)
        marks = sorted([0.0, period, *system.coefficients.switches(0.0, period), *self.rounds])
        ends = [0.0, *(end for start, end in pairwise(marks) if end - start > 10 * _NEAR * period)][:-1]
        pulses, longest, steps = Pulses(system), period / FEWEST_STEPS, list[Step]()
        for start, end in pairwise([*ends, period]):
            margin, count = _NEAR * period, math.ceil((end - start) / longest - 1e-6)
            edges = np.linspace(start, end, count + 1).tolist()
            waiting = [Step(*pair) for pair in pairwise(edges)]
            due = [
                e for time, events in self.rounds.items() if abs(time - end) <= 10 * margin for e in events
            ]
            waiting[0] = replace(waiting[0], margins=(margin, 0.0))
            waiting[-1] = replace(waiting[-1], margins=(waiting[-1].margins[0], margin), rounds=due)
            while waiting:
                if _is_safe(system, pulses, step := waiting.pop(0), state, period):
                    steps.append(step)
                else:
                    waiting[:0] = step.halves()
                if len(steps) > MOST_STEPS / 4:
                    raise InputError(
                        f"analysis.period is {period:g}, which takes more than {MOST_STEPS // 4:,} steps at "
                        "the model's fastest rate. Check its unit, or simulate."
                    )
        self._levels = [steps]

    def steps(self, level: int) -> list[Step]:
        """Level 0 is just stable, and passes over no pulse."""
        while len(self._levels) <= level:
            self._levels.append([half for step in self._levels[-1] for half in step.halves()])
        return self._levels[level]

    def refine(self) -> bool:
        """Halve the steps of every level, unless they would be too many."""
        if len(self.steps(1)) > MOST_STEPS / 4:
            return False
        del self._levels[0]
        return True

    @property
    def samples(self) -> list[float]:
        """A time within each step, at a share of it with which no rate is likely to keep time."""
        return [step.start + 0.382 * step.length for step in self.steps(0)]


def _rounds(system: System, period: float) -> dict[float, list[Round]]:
    """The campaigns' rounds in a period after they have all begun, by their time within it."""
    rounds: dict[float, list[Round]] = {}
    for campaign in (campaign for campaign in system.campaigns if campaign.every):
        assert campaign.every is not None
        phase, once = campaign.start % campaign.every, replace(campaign, start=0.0, every=None)
        # One at time 0 belongs to the end of the period before.
        phase += campaign.every * (phase < 10 * _NEAR * period)
        for turn in range(round(period / campaign.every)):
            time = min(phase + turn * campaign.every, period)
            # Rounds that only rounding parts act in the order of their campaigns.
            time = next((known for known in rounds if abs(known - time) <= _NEAR * period), time)
            rounds.setdefault(time, []).extend(once.rounds(0.0, system.ageing))
    return rounds


def _is_safe(system: System, pulses: Pulses, step: Step, state: Floats, period: float) -> bool:
    if step.length < 1e-6 * period:
        return True
    first, middle, *_, last = step.times
    if any(step.length > ageing.largest_step(middle) for ageing in system.ageing.values()):
        return False
    if step.length * fastest_rate(system, middle, state, system.unknowns) > LONGEST:
        return False
    safe = pulses.safe_step(first, last - first, last, state)
    # A formula or a table says where it jumps. A function's jump is closed in on.
    opaque = any(c.uses("t") and isinstance(c.spec.value, FunctionType) for c in system.coefficients.values())
    return safe.length >= last - first and not (opaque and safe.sharp == 1)


def fastest_rate(system: System, time: float, state: Floats, among: Iterable[str]) -> float:
    """Collective. Of the explicit terms, in a state without infection: no unit of a compartment alters it."""
    names = [name for name in among if system.layout[name].nodes]
    sums = np.zeros((len(names), len(names)))
    for c in system.linearise(time, state, system.explicit_terms):
        if c.operator is None and c.source in names and c.target in names and c.source not in system.ageing:
            slope = np.abs(np.nan_to_num(c.slope, posinf=0.0, neginf=0.0))
            at = names.index(c.target), names.index(c.source)
            sums[at] = max(sums[at], largest(system.comm, slope))
    moving = sum(term.fastest_rate(time) for term in system.explicit_terms)
    return float(np.abs(np.linalg.eigvals(sums)).max() + moving)
