"""A seasonal model's couplings, roughly averaged over a period.

They give no answer. They say which compartments and places ever feed which, what sizes and rates are
typical, and where a search should start.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fem_epi.ages.term import AgeTransport
from fem_epi.analysis.seasons.period_map import PeriodMap
from fem_epi.arrays import Entries, Floats, Mask
from fem_epi.fem.operator import Operator
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import Coupling
from fem_epi.parallel import Comm, anywhere, largest

_SAMPLES = 6  # of an operator that changes in time


def mean_couplings(period_map: PeriodMap) -> list[Coupling]:
    """Collective. A campaign counts as a rate."""
    year, comm = period_map.year, period_map.system.comm
    means: list[_Mean] = []
    stride = max(len(year.steps(1)) // _SAMPLES, 1)
    for row, (step, stages) in enumerate(period_map.stages(1)):
        couplings = [c for c in (*stages[1].moving, *stages[1].others) if not isinstance(c, AgeTransport)]
        means = means or [_Mean(coupling, comm) for coupling in couplings]
        for mean, coupling in zip(means, couplings, strict=True):
            mean.add(coupling, step.length / year.period, regular=not row % stride)
    return [*(mean.coupling() for mean in means), *_campaigns(period_map)]


def _campaigns(period_map: PeriodMap) -> Iterator[Coupling]:
    year, plain = period_map.year, period_map.layout.keys() - period_map.system.ageing.keys()
    for event in (event for events in year.rounds.values() for event in events if event.source in plain):
        rate = event.share / year.period
        yield Coupling(source=event.source, target=event.source, slope=-rate)
        if event.target in plain:
            slope = largest(period_map.system.comm, rate)
            yield Coupling(
                source=event.source,
                target=event.target,
                slope=slope if event.operator else rate,
                operator=event.operator,
            )


class _Mean:
    """One coupling's mean slope, and enough of its operators to reach all that they ever reach."""

    def __init__(self, first: Coupling, comm: Comm) -> None:
        self._first, self._comm = first, comm
        self._slope: Values = 0.0
        self._operators: list[Operator] = []
        self._latest: Operator | None = None
        self._seen: Mask | bool = False

    def add(self, coupling: Coupling, weight: float, *, regular: bool) -> None:
        self._slope = self._slope + weight * coupling.slope
        if (operator := coupling.operator) is None or operator is self._latest:
            return
        self._latest, entries = operator, operator.entries()
        if entries is None or regular or anywhere(self._comm, (entries[2] != 0) > self._seen):
            self._operators.append(operator)
            self._seen = entries is not None and self._seen | (entries[2] != 0)

    def coupling(self) -> Coupling:
        operator = _Average(self._operators) if len(self._operators) > 1 else self._first.operator
        return replace(self._first, slope=self._slope, operator=operator)


class _Average(Operator):
    def __init__(self, operators: Sequence[Operator]) -> None:
        self._operators = operators

    def apply(self, values: Floats) -> Floats:
        return sum((o.apply(values) for o in self._operators), np.zeros(())) / len(self._operators)

    def apply_transpose(self, values: Floats) -> Floats:
        return sum((o.apply_transpose(values) for o in self._operators), np.zeros(())) / len(self._operators)

    def with_exponent(self, exponent: Floats) -> _Average:
        return _Average([operator.with_exponent(exponent) for operator in self._operators])

    def entries(self) -> Entries | None:
        parts = [entries for operator in self._operators if (entries := operator.entries())]
        return (*parts[0][:2], np.mean([part[2] for part in parts], axis=0)) if parts else None

    @property
    def decay_limit(self) -> float:
        return min(operator.decay_limit for operator in self._operators)
