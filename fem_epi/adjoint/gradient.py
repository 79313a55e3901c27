"""The outcome's derivative by the logarithm of each rate, summed over the stages of a run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fem_epi.adjoint.movement_gradient import MovementGradient
from fem_epi.adjoint.scheme import Stage, outcome_terms
from fem_epi.arrays import Floats
from fem_epi.fem.coefficients import NodalCoefficient, Scaling
from fem_epi.fem.nodes import traced
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.term import BORN
from fem_epi.parallel import anywhere, total
from fem_epi.system.system import System

# A rate is scaled by 1 + NUDGE, as an intervention would. Most terms are linear in their rates, so the
# difference is exact but for a rounding of 1e-10 of the term at that node.
NUDGE = 2.0**-20


class Gradient:
    """The outcome's derivative by each rate, summed over stages.

    Takes the stages of a run in any order. Everything here is collective.

    A term needs nothing for this. Its rates of change are compared with those of a twin system in which one
    rate is scaled; in the system itself, that would cost a new factorisation.
    """

    def __init__(self, system: System, keys: list[str]) -> None:
        self._system, self._twin = system, System(system.problem)
        self._terms = outcome_terms(self._twin)
        self._movement = [MovementGradient(system, names) for names in system.movement.groups]
        moving = {key for names in system.movement.groups for key in system.movement.keys(names)}
        built_on = {key: set(with_parameters(system.coefficients[key])) for key in moving}
        self._moves = {
            key: {other for other in moving if system.coefficients[key] in built_on[other]} for key in keys
        }
        self._idle: set[str] = set()  # keys that only move people, during this step
        places = system.coefficients.nodes
        self._by_node = {
            key: {place: np.zeros(nodes.size) for place, nodes in places.items()} for key in keys
        }
        self._by_road_cell = {key: np.zeros(system.road.cells.shape if system.road else 0) for key in keys}

    def begin_step(self) -> None:
        """Look again at which rates the explicit terms read, since one may have been switched on."""
        self._idle.clear()

    def add(self, stage: Stage) -> None:
        """Add what a stage contributes."""
        by_values = [pair for gradient in self._movement for pair in gradient(stage)]
        for key, moved in self._moves.items():
            with scaled(self._twin.coefficients[key].scalings, 1 + NUDGE):
                if key not in self._idle:
                    self._add_explicit(key, stage)
                for other, by_value in by_values:
                    if other in moved:
                        self._add_movement(key, other, by_value, stage.time)

    def total(self, key: str) -> float:
        """The derivative for a rate that is scaled everywhere."""
        parts = [*self._by_node[key].values(), self._by_road_cell[key]]
        return total(self._system.comm, [part.sum() for part in parts])

    def in_field(self, key: str) -> Floats:
        """The part of each node, for a rate of the field."""
        return self._by_node[key][FIELD]

    def on_roads(self, key: str) -> Floats:
        """The part of each dof of each road cell, for a rate of the roads."""
        by_node, road = self._by_node[key], self._system.coefficients.nodes[ROADS]
        at_dofs = road.spread(by_node[ROADS]) + traced(self._system.field, road, by_node[FIELD])
        density = (at_dofs / road.spread(road.weights))[road.cells]
        return np.asarray(self._by_road_cell[key] + density * road.cell_weights)

    def _add_explicit(self, key: str, stage: Stage) -> None:
        layout = self._system.layout
        change = self._twin.rates(stage.time, stage.state, self._terms) - stage.explicit_rates
        if BORN in layout:
            change[layout[BORN].span] = 0.0
        # A formula may read a parameter at the other stages of the step, although not at this one.
        may_idle = self._moves[key] and self._system.coefficients[key].spec.parameter is None
        if may_idle and not anywhere(self._system.comm, change):
            self._idle.add(key)
            return
        change *= stage.by_explicit
        for name, part in layout.densities(change).items():
            if nodes := layout[name].nodes:
                self._by_node[key][nodes.place] += part / NUDGE

    def _add_movement(self, key: str, moving: str, by_value: Floats, time: float) -> None:
        nudged, plain = (system.coefficients[moving].at(time) for system in (self._twin, self._system))
        place: Place = plain.coefficient.nodes.place
        if place is ROADS:
            self._by_road_cell[key] += by_value * (nudged.on_cells() - plain.on_cells()) / NUDGE
        else:
            self._by_node[key][place] += by_value * ((nudged.values - plain.values) / NUDGE)


@contextmanager
def scaled(scalings: list[Scaling], factor: float) -> Iterator[None]:
    """Add an intervention that holds everywhere and at all times."""
    scalings.append(Scaling(-math.inf, math.inf, factor))
    try:
        yield
    finally:
        scalings.pop()


def with_parameters(coefficient: NodalCoefficient) -> Iterator[NodalCoefficient]:
    """A coefficient, and all the parameters that it is built on."""
    yield coefficient
    for parameter in coefficient.parameters.values():
        yield from with_parameters(parameter)
