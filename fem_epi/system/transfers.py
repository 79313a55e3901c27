"""Campaigns and culls: a share of one compartment passes to another, or dies, at one moment."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fem_epi.ages.ageing import Ageing
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion
from fem_epi.fem.coefficients import Coefficients
from fem_epi.fem.layout import Blocks, summed
from fem_epi.fem.operator import Operator
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import BORN
from fem_epi.fem.trace import deposit
from fem_epi.models.interventions import share_covered
from fem_epi.models.statement import Unknown
from fem_epi.system.events import Event
from fem_epi.system.problem import Problem

MAX_ROUNDS = 100_000
MAX_COHORTS = 200  # each round that enters a compartment with an age may need an age class of its own


@dataclass(frozen=True, eq=False)
class Round(Event):
    """The `share` of `source`, at every age, joins `target` in the shares `age_shares`; without one it dies.

    `operator` brings people from the roads to the field, if they must be.
    """

    source: str
    target: str | None
    share: Values
    operator: Operator | None
    age_shares: Floats

    @property
    def changes(self) -> Collection[str]:
        return self.source, self.target or BORN

    def apply(self, state: Blocks) -> None:
        moved = self.share * summed(state[self.source])
        state[self.source][:] *= 1 - self.share
        moved = self.operator.apply(moved) if self.operator else moved
        state[self.target or BORN][:] += np.outer(self.age_shares, moved if self.target else -moved)

    def apply_transpose(self, adjoint: Blocks) -> None:
        worth = self.age_shares @ adjoint[self.target] if self.target else -adjoint[BORN][0]
        worth = self.operator.apply_transpose(worth) if self.operator else worth
        adjoint[self.source][:] = (1 - self.share) * adjoint[self.source] + self.share * worth


@dataclass(frozen=True, eq=False)
class Campaign:
    """The rounds of the intervention `key`: at `start`, and then `every` so often until just before `end`."""

    key: str
    source: str
    target: str | None
    share: Values
    operator: Operator | None
    start: float
    every: float | None
    end: float

    def times(self, until: float) -> list[float]:
        """Those from 0 up to and including `until`."""
        if self.every is None:
            return [self.start] if self.start <= until else []
        first = max(math.ceil(-self.start / self.every - 1e-9), 0)
        last = min((until - self.start) / self.every + 1e-9, (self.end - self.start) / self.every - 1e-9)
        if last - first > MAX_ROUNDS:
            raise InputError(
                f"{self.key}.every gives more than {MAX_ROUNDS:,} rounds, which is the limit. "
                "Lengthen it, or write the campaign as a flow."
            )
        times = (self.start + turn * self.every for turn in range(first, math.floor(last) + 1))
        return [time if time > 1e-9 * self.every else 0.0 for time in times]

    def entry_times(self) -> list[float]:
        """Those of all rounds, for a target that has an age."""
        if self.every and (self.end - max(self.start, 0)) / self.every > MAX_COHORTS:
            raise InputError(
                f"{self.key} brings people into {self.target}, where each round keeps its own age. "
                f"Give it an end, after at most {MAX_COHORTS} rounds."
            )
        return self.times(self.end)

    def rounds(self, until: float, ageing: Mapping[str, Ageing]) -> Iterator[Round]:
        """Its events up to and including `until`."""
        for time in self.times(until):
            ages = (
                ageing[self.target].newcomers(time) if self.target and self.target in ageing else np.ones(1)
            )
            yield Round(time, self.source, self.target, self.share, self.operator, ages)


def campaigns(
    problem: Problem, unknowns: Mapping[str, Unknown], coefficients: Coefficients
) -> Iterator[Campaign]:
    """Collective. Those of the interventions that transfer people."""
    for row, intervention in enumerate(problem.interventions):
        if (transfer := intervention.transfer) is None:
            continue
        key, source, target = f"interventions[{row}]", transfer.source, transfer.target
        for side, name in (("source", source), ("target", target)):
            if name is not None and name not in unknowns:
                raise InputError(
                    f"{key}.transfer.{side} cannot be {name!r:.60}. {suggestion(name, unknowns)}"
                )
        origin, destination = unknowns[source].place, unknowns[target].place if target else FIELD
        if origin is FIELD and destination is ROADS:
            raise InputError(
                f"{key}.transfer leads from the field to {target}, which lives on the roads. "
                "Choose a target in the field."
            )
        start, end = intervention.span(problem.calendar, key)
        if start < 0 and intervention.every is None:
            raise InputError(f"{key}.start lies {-start:g} before time 0. Start the run earlier.")
        if nodes := coefficients.nodes.get(origin):
            share = transfer.share * share_covered(intervention.within, nodes, f"{key}.within")
            operator = None if origin is destination else deposit(coefficients.field, nodes)
            yield Campaign(key, source, target, share, operator, start, intervention.every, end)
