"""The state in which a population rests while nobody is infected."""

from collections.abc import Sequence

import numpy as np

from fem_epi.arrays import Entries, Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.term import Term
from fem_epi.parallel import anywhere, largest
from fem_epi.solvers.corrected import Corrected
from fem_epi.solvers.direct import Direct
from fem_epi.system.system import System

AT_REST = 1e-10  # the rate of change, relative to the terms that make it up
MOST_STEPS = 150


def without_infected(system: System) -> Floats:
    """Collective. The initial state less the infected."""
    state = system.start.copy()
    views = system.layout.views(state)
    for name in system.infected:
        views[name][:] = 0
    refuse_imports(system, state)
    return state


def refuse_imports(system: System, state: Floats) -> None:
    """Collective. No threshold applies if people are infected where nobody is."""
    flows = system.flows
    amounts = flows.amounts(flows.values(0.0, system.layout.views(state)))
    for flow, amount in zip(flows.flows, amounts, strict=True):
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
        self.system, layout = system, system.layout
        self.names = {name for name in system.unknowns if layout[name].nodes and name not in system.infected}
        self._own, self._rows = layout.own_indices(), np.zeros(layout.size, bool)
        for name in self.names:
            self._rows[layout[name].span] = True
        self._linear = self._entries([term for term in system.terms if term.linear], system.start)
        self._step: Corrected | None = None
        self._fastest = max(
            self._largest(self._entries([system.movement, *system.extra_terms], system.start)), 0.0
        )
        self._far = [
            coupling
            for coupling in system.linearise(
                0.0, system.start, [term for term in system.extra_terms if term.linear]
            )
            if {coupling.source, coupling.target} <= self.names and not list(coupling.entries(layout))
        ]

    def densities(self, state: Floats) -> Floats:
        return np.concatenate(list(self.system.layout.densities(state).values()))

    def rates(self, state: Floats) -> Floats:
        terms = [term for term in self.system.terms if self.names & {*term.changes}]
        return self._rows * self.system.rates(0.0, state, terms)

    def unrest(self, state: Floats, people: float = 0.0) -> float:
        """The rate of change, over the size of the terms that make it up."""
        comm, flows = self.system.comm, self._largest(self._nonlinear(state))
        scale = (max(flows, 0) + 1e-3 * self._fastest) * max(people, largest(comm, np.abs(state)))
        return largest(comm, np.abs(self.rates(state))) / (scale or 1e-300)

    def step(self, state: Floats, length: float) -> Floats:
        """The change in one linearly implicit step. Flows through a kernel stay explicit."""
        diagonal = (self._own, self._own, np.full(len(state), -1 / length))
        rows, columns, values = map(
            np.concatenate, zip(diagonal, *self._linear, *self._nonlinear(state), strict=True)
        )
        comm = self.system.comm
        self._step = self._step or Corrected(Direct(rows, columns, len(state), comm), comm)
        # Were departures implicit and arrivals explicit, a step would lose people.
        self._step.fill(-np.nan_to_num(values), *[self._arrivals] * bool(self._far))
        return self._step.solve(self.rates(state))

    def _arrivals(self, state: Floats) -> Floats:
        """The linear couplings that have no matrix, such as those of trips."""
        change, views = np.zeros(len(state)), self.system.layout.views
        for coupling in self._far:
            views(change)[coupling.target] += coupling.apply(views(state)[coupling.source])
        return change

    def _nonlinear(self, state: Floats) -> list[Entries]:
        return self._entries([term for term in self.system.terms if not term.linear], state)

    def _entries(self, terms: Sequence[Term], state: Floats) -> list[Entries]:
        """The Jacobian of these terms among the healthy."""
        return [
            entries
            for coupling in self.system.linearise(0.0, state, terms)
            if {coupling.source, coupling.target} <= self.names
            for entries in coupling.entries(self.system.layout)
        ]

    def _largest(self, entries: Sequence[Entries]) -> float:
        return largest(
            self.system.comm, [np.abs(np.nan_to_num(values)).max(initial=0) for _, _, values in entries]
        )
