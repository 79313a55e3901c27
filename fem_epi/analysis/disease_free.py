"""The state in which a population rests while nobody is infected."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from fem_epi.analysis.exponents import TiltedMovement
from fem_epi.analysis.not_applicable import NotApplicable
from fem_epi.arrays import Floats, Integers
from fem_epi.models.statement import NonlocalTerm
from fem_epi.parallel import anywhere, largest
from fem_epi.solvers.direct import Direct
from fem_epi.system.system import System

AT_REST = 1e-10  # the rate of change, relative to the terms that make it up
MOST_STEPS = 150

type Entries = tuple[Integers, Integers, Floats]


def without_infected(system: System) -> Floats:
    """Collective. The initial state less the infected."""
    state = system.start.copy()
    views = system.layout.views(state)
    for name in system.infected:
        views[name][:] = 0
    refuse_imports(system, state)
    return state


def refuse_imports(system: System, state: Floats) -> None:
    """Collective. Decline a model in which people are infected where nobody is."""
    reaction = system.reaction
    amounts = reaction.amounts(reaction.values(system.layout.views(state)))
    for flow, amount in zip(reaction.flows, amounts, strict=True):
        if anywhere(system.comm, ~np.isfinite(amount)):
            raise NotApplicable("No threshold: a flow is not finite where nobody is infected.")
        if flow.target in system.infected and anywhere(system.comm, amount):
            raise NotApplicable(
                f"No threshold: people enter {flow.target} even where nobody is infected, "
                "so there is no disease-free state."
            )


def settled(system: System, start: Floats) -> Floats:
    """Collective. Where `start` comes to rest, or `start` itself if it is there.

    The steps are implicit and grow until they are Newton's. Each keeps every head count that the model keeps.
    """
    healthy, state, comm = _Healthy(system), start, system.comm
    if healthy.unrest(state) < AT_REST:
        return start
    people = largest(comm, np.abs(start))
    step = 0.1 * people / largest(comm, np.abs(healthy.rates(state)))
    for _ in range(MOST_STEPS):
        change = healthy.step(state, step)
        size = max(people, largest(comm, np.abs(state)))
        moved, lowest = (
            largest(comm, np.abs(change)) / size,
            -largest(comm, -healthy.densities(state + change)),
        )
        # A long step can jump across zero, to a state of rest that is unstable.
        if anywhere(comm, ~np.isfinite(change)) or moved > 0.5 or lowest < -1e-2 * size:
            step /= 4
            continue
        state = state + change
        if size > 1e9 * people:
            break
        if healthy.unrest(state, people) < AT_REST:
            refuse_imports(system, state)
            return state
        step *= 8 if moved < 0.05 else 2 if moved < 0.2 else 1
    raise NotApplicable("No threshold: without infection the population never comes to rest.")


class _Healthy:
    """The equations of the compartments that are not infected, on whole state vectors."""

    def __init__(self, system: System) -> None:
        self.system, layout, comm = system, system.layout, system.comm
        self.names = [name for name in system.unknowns if layout[name].nodes and name not in system.infected]
        self._own = np.arange(layout.size) + (comm.exscan(layout.size) or 0)
        self._numbers: dict[str, Any] = layout.views(self._own)
        self._rows = np.isin(self._own, np.concatenate([self._numbers[name].ravel() for name in self.names]))
        groups = [[name for name in group if name in self.names] for group in system.movement.groups]
        moving = [entries for group in groups if group for entries in self._movement(group)]
        self._moving = [(self._own, self._own, np.zeros(layout.size)), *moving]
        rows, columns, values = map(np.concatenate, zip(*self._moving, strict=True))
        self._move = Direct(rows, columns, layout.size, comm)
        self._move.fill(values)
        self._step: Direct | None = None
        self._fastest = largest(comm, np.abs(values))

    def densities(self, state: Floats) -> Floats:
        return np.concatenate(list(self.system.layout.densities(state).values()))

    def rates(self, state: Floats) -> Floats:
        layout, change = self.system.layout, np.empty_like(state)
        self.system.reaction.rates(layout.views(state), layout.views(change))
        return self._rows * change - self._move.apply(state)

    def unrest(self, state: Floats, people: float = 0.0) -> float:
        """The rate of change, over the size of the terms that make it up."""
        comm = self.system.comm
        flows = largest(comm, [np.abs(values).max(initial=0) for _, _, values in self._flows(state)])
        scale = (max(flows, 0) + 1e-3 * self._fastest) * max(people, largest(comm, np.abs(state)))
        return largest(comm, np.abs(self.rates(state))) / (scale or 1e-300)

    def step(self, state: Floats, length: float) -> Floats:
        """The change in one linearly implicit step."""
        diagonal = (self._own, self._own, np.full(len(state), 1 / length))
        parts = [diagonal, *self._moving, *self._ageing, *self._flows(state)]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        self._step = self._step or Direct(rows, columns, len(state), self.system.comm)
        self._step.fill(values)
        return self._step.solve(self.rates(state))

    def _movement(self, names: Sequence[str]) -> Iterator[Entries]:
        """For each age class. A rank's rows of one group are neighbours in the state."""
        comm, first = self.system.comm, self.system.layout[names[0]]
        movement = TiltedMovement(self.system.movement, names)
        sizes = np.array(comm.allgather(sum(self.system.layout[name].size for name in names)))
        ends = np.cumsum(sizes)
        starts = np.array(comm.allgather((comm.exscan(len(self._own)) or 0) + first.start)) - (ends - sizes)
        owners = np.searchsorted(ends, movement.columns, side="right")
        for age_class in range(first.age_classes):
            offsets = starts + age_class * sizes
            yield movement.rows + offsets[comm.rank], movement.columns + offsets[owners], movement.values()

    @cached_property
    def _ageing(self) -> list[Entries]:
        """Minus the matrix of growing older, found one age class at a time."""
        entries = []
        for name, ageing in self.system.reaction.ageing.items():
            numbers = self._numbers[name]
            for age_class in range(len(numbers) if name in self.names else 0):
                one = np.zeros(numbers.shape)
                one[age_class] = 1
                change = ageing.rates(one)
                entries += [(numbers[row], numbers[age_class], -change[row]) for row in self._in_use(change)]
        return entries

    def _flows(self, state: Floats) -> Iterator[Entries]:
        """Minus the Jacobian of the flows. What acts through a kernel stays explicit."""
        reaction, views = self.system.reaction, self.system.layout.views(state)
        for flow, slopes in zip(reaction.flows, reaction.partials(reaction.values(views)), strict=True):
            ends = dict.fromkeys(name for name in (flow.source, flow.target) if name and name in self.names)
            shares = {name: np.zeros((len(views[name]), 1)) for name in ends}
            reaction.deliver(flow, 1.0, shares)
            rows = [
                (self._numbers[n][row], each[row]) for n, each in shares.items() for row in self._in_use(each)
            ]
            for variable, slope in slopes.items():
                reading = reaction.nonlocal_terms.get(variable, NonlocalTerm(variable))
                if reading.of not in self.names or reading.contact:
                    continue
                ageing = reaction.ageing.get(reading.of)
                weights = ageing.weights(reading.by_age) if ageing else np.ones((1, 1))
                for age_class, (numbers, share) in product(self._in_use(weights), rows):
                    values = -np.nan_to_num(slope) * reading.scale * weights[age_class] * share
                    yield numbers, self._numbers[reading.of][age_class], np.broadcast_to(values, len(numbers))

    def _in_use(self, age_classes: Floats) -> Integers:
        """The age classes that are not zero on every rank."""
        return np.flatnonzero(self.system.comm.allreduce(age_classes.any(axis=1).astype(int)))
