"""The map that takes the infected through one period, x' = (F(t) / R - V(t)) x. It is never formed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fem_epi.ages.ageing import LEAVING
from fem_epi.ages.term import AgeTransport
from fem_epi.analysis.infected import infected_couplings
from fem_epi.analysis.seasons.hosts import Hosts
from fem_epi.analysis.seasons.year import Step, Year
from fem_epi.arrays import Floats, Mask
from fem_epi.fem.layout import Layout
from fem_epi.fem.operator import Operator
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import Coupling
from fem_epi.parallel import largest
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.fixed_steps import StageMatrices, fixed_step, with_exponent
from fem_epi.solvers.tableau import STAGES
from fem_epi.system.system import System

# How many numbers a rank may keep, of the rates and again of the factors. The rest is made again each period.
ROOM = 1.5e8
_PER_ROW = 100  # in the movement's matrix with its powers of the exponent, or in its factors


class Stage:
    """The linearised model at one time. Couplings that act at a node alone are added up.

    Attributes:
        moving: The movement's couplings, which are implicit.
        others: All the explicit ones.
    """

    def __init__(self, system: System, layout: Layout, time: float, state: Floats, roads: bool) -> None:
        among = partial(infected_couplings, system, time, state, list(layout), roads=roads)
        self.moving, self.others = among([system.movement]), among(system.explicit_terms, ageing=True)
        slopes: dict[tuple[str, str], list[Values]] = {}
        self._far: list[Coupling] = []
        for c in self.others:
            if isinstance(c, AgeTransport):
                self._far += _with_fixed_weights(c)
            elif c.operator or {c.source, c.target} & system.ageing.keys():
                self._far.append(c)
            else:
                pair = slopes.setdefault((c.target, c.source), [0.0, 0.0])
                pair[c.new_infections] = pair[c.new_infections] + c.slope
        self._local = [
            (layout[to].span, layout[of].span, other, new) for (to, of), (other, new) in slopes.items()
        ]
        self._layout = layout

    def rates(self, x: Floats, share: float, exponent: _Exponent) -> Floats:
        """Those of the explicit couplings, with this `share` of the new infections."""
        change = np.zeros(len(x))
        for target, source, other, new in self._local:
            change[target] += (other + share * new) * x[source]
        if self._far:
            blocks, changes = self._layout.views(x), self._layout.views(change)
            for coupling in self._far:
                image = exponent.on(coupling).apply(blocks[coupling.source])
                changes[coupling.target] += share * image if coupling.new_infections else image
        return change


def _with_fixed_weights(transport: AgeTransport) -> list[Coupling]:
    """The same from that of time 0. Its rates of leaving are dear to work out again at each use."""
    ageing, name = transport.ageing, transport.source
    now = ageing.weights(transport.time, LEAVING).copy()
    correction = Coupling(source=name, target=name, slope=ageing.weights(0.0, LEAVING) - now)
    return [replace(transport, time=0.0), correction]


class _Exponent:
    """The operators' forms for one exponent, which are dear to make for a kernel."""

    def __init__(self, vector: Floats) -> None:
        self.vector = vector
        self._operators: dict[Operator | None, Operator | None] = {}

    def on(self, coupling: Coupling) -> Coupling:
        if coupling.operator is None or not self.vector.any():
            return coupling
        if coupling.operator not in self._operators:
            self._operators[coupling.operator] = with_exponent(coupling, self.vector).operator
        return replace(coupling, operator=self._operators[coupling.operator])


class PeriodMap:
    """Vectors hold the infected `names` with their age classes, as in `layout`. All of it is collective.

    Attributes:
        applications: How often it has been applied.
    """

    def __init__(self, system: System, year: Year, hosts: Hosts, names: list[str], *, roads: bool) -> None:
        self.system, self.year, self._hosts, self._roads = system, year, hosts, roads
        blocks = {name: system.layout[name] for name in names}
        self.layout = Layout({name: (b.age_classes, b.nodes) for name, b in blocks.items()}, system.comm)
        self._rows = max(largest(system.comm, self.layout.size), 100)
        self._matrices = StageMatrices(self.layout, int(ROOM / (_PER_ROW * self._rows)) + 2)
        self._kept: dict[int, list[tuple[Step, list[Stage]]]] = {}
        self._exponent, self.applications = _Exponent(np.zeros(0)), 0
        movement = system.movement
        changing = not movement.linear or any(system.coefficients[k].uses("t") for k in movement.keys(names))
        self._per_step = STAGES * self._rows * (_PER_ROW if changing else 5)

    def stages(self, level: int) -> Iterable[tuple[Step, list[Stage]]]:
        """Each step of a period, with its stages. The latest levels are kept if there is room."""
        if level not in self._kept:
            if len(self.year.steps(level)) * self._per_step > ROOM:
                return self._made(level)
            self._kept = {other: kept for other, kept in self._kept.items() if abs(other - level) == 1}
            self._kept[level] = list(self._made(level))
        return self._kept[level]

    @np.errstate(all="ignore")
    def __call__(
        self, x: Floats, level: int, exponent: Floats, share: float, weights: Floats
    ) -> tuple[Floats, float]:
        """The image of x, as a vector and the logarithm of a factor on it, since it may overflow.

        It acts on exp(-exponent.x) x, with this `share` of the new infections. Its size is measured with
        the `weights`, and rows whose weight is zero are left out.
        """
        if not np.array_equal(exponent, self._exponent.vector):
            self._exponent = _Exponent(exponent)
        rows: Mask = weights > 0
        x, logarithm, self.applications = x * rows, 0.0, self.applications + 1
        for row, (step, stages) in enumerate(self.stages(level)):
            x = fixed_step(
                x, step.length, partial(self._matrix, stages, step.length), partial(self._rest, stages, share)
            )
            x = self.after_rounds(step, x) * rows
            if row % 16 == 15 and 0 < (size := largest(self.system.comm, np.abs(x) * weights)) < math.inf:
                x, logarithm = x / size, logarithm + math.log(size)
        return x, logarithm

    def after_rounds(self, step: Step, x: Floats) -> Floats:
        """What the campaigns at the end of a step leave of the infected."""
        if not step.rounds:
            return x
        x, others = x.copy(), np.zeros(self.system.layout.size)
        whole: dict[str, Floats] = {**self.system.layout.views(others), **self.layout.views(x)}
        for event in step.rounds:
            event.apply(whole)
        return x

    def _matrix(self, stages: list[Stage], length: float, stage: int) -> Direct | None:
        return self._matrices(stages[stage].moving, length, self._exponent.vector)

    def _rest(self, stages: list[Stage], share: float, stage: int, x: Floats, _: Floats) -> Floats:
        return stages[stage].rates(x, share, self._exponent)

    def _made(self, level: int) -> Iterator[tuple[Step, list[Stage]]]:
        make, last = partial(Stage, self.system, self.layout, roads=self._roads), None
        for step, states in self._hosts.through(level):
            times = step.times
            first = (
                make(times[0], states[0]) if last is None or step.margins[0] or self._hosts.varies else last
            )
            stages = [first, *map(make, times[1:], states[1:])]
            yield step, stages
            last = stages[-1]
