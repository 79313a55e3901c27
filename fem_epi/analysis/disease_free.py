"""The state that a population reaches from its start while nobody becomes infected."""

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from fem_epi.analysis.uninfected import Uninfected
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, NotApplicable, warn
from fem_epi.parallel import anywhere
from fem_epi.solvers.rest import rest_state
from fem_epi.system.flows import Flows
from fem_epi.system.initial_state import initial_sampler
from fem_epi.system.system import System

type Link = tuple[str, str | None]  # a source and a target
type Settle = Callable[[Uninfected, Floats], Floats | None]

RESTLESS = "No threshold: without infection the population never comes to rest."


@dataclass(frozen=True)
class DiseaseFree:
    """The `state` that is reached, and the `start` with the infected left out.

    Attributes:
        state: It is `start` itself if that is at rest.
        start: The state at time 0.
        equations: Those of the compartments that are not infected.
        settled: Those of them that have stopped changing. A cumulative count may go on for ever.
    """

    state: Floats
    start: Floats
    equations: Uninfected
    settled: list[str]


def disease_free(
    system: System,
    first: Floats,
    settle: Settle | None = None,
    transfers: Collection[Link] = (),
    restless: str = RESTLESS,
) -> DiseaseFree:
    """Collective. What the state `first` leads to.

    `settle` follows equations to their end, or gives None; by default the rates are constant. It may also
    make `transfers` between compartments. `restless` is what to say if there is no end.
    """
    healthy = [name for name in system.unknowns if system.layout[name].nodes and name not in system.infected]
    state = start = without_infected(system, first)
    refuse_imports(system, 0.0, start)
    links = {(coupling.source, coupling.target) for coupling in system.linearise(0.0, start)}
    relevant = _leading_to(system.infected, {*links, *transfers})
    follow, equations = settle or at_rest, Uninfected(system, healthy, relevant)
    recovering = Uninfected(system, [*healthy, *system.infected], relevant)
    if (seeded := _lasting_infected(recovering, first, transfers, relevant)) is not None:
        recovered = follow(recovering, seeded)
        state = start if recovered is None else without_infected(system, recovered)
    if (reached := follow(equations, state)) is None:
        raise NotApplicable(restless)
    settled = [name for name in healthy if name in relevant]
    everyone = Uninfected(system, healthy, healthy, optional=True)
    if settled != healthy and (whole := follow(everyone, reached)) is not None:
        reached, settled = whole, healthy
    refuse_imports(system, 0.0, reached)
    return DiseaseFree(reached, start, equations, settled)


def first_state(system: System) -> Floats:
    """Collective. The start, after the campaigns of time 0."""
    state = system.start.copy()
    for event in (event for campaign in system.campaigns for event in campaign.rounds(0.0, system.ageing)):
        event.apply(system.layout.views(state))
    return state


def at_rest(equations: Uninfected, start: Floats) -> Floats | None:
    """Collective. Where equations with constant rates come to rest."""
    system = equations.system
    if not equations.watched:
        return start
    moving = anywhere(system.comm, equations.rates(start))
    # Linear equations have one end, however roughly the way to it is followed.
    linear = _is_linear(equations, start)
    state = rest_state(equations, start, 0.3 if linear else system.solver.tolerance) if moving else start
    if state is start and not linear and anywhere(system.comm, equations.jacobian(start).instability()[0]):
        warn(
            "initial is a state of rest that is unstable even without infection. The answers are for that "
            "state, which the least disturbance would leave. Start on the side of it that you mean."
        )
    return state


def without_infected(system: System, state: Floats) -> Floats:
    """A copy of a state, less the infected."""
    state = state.copy()
    for name in system.infected:
        system.layout.views(state)[name][:] = 0
    return state


def refuse_imports(system: System, time: float, state: Floats) -> None:
    """Collective. No threshold applies if people are infected where nobody is."""
    for flows in system.flow_terms:
        amounts = flows.amounts(flows.values(time, system.layout.views(state)))
        for flow, amount in zip(flows.flows, amounts, strict=True):
            if anywhere(system.comm, ~np.isfinite(amount)):
                raise NotApplicable("No threshold: a flow is not finite where nobody is infected.")
            if flow.target in system.infected and anywhere(system.comm, amount):
                raise NotApplicable(
                    f"No threshold: people enter {flow.target} even where nobody is infected, "
                    "so there is no disease-free state."
                )


def _leading_to(names: Collection[str], links: Collection[Link]) -> set[str]:
    """These compartments, and all on which they depend."""
    chosen = set(names)
    while more := {source for source, target in links if target in chosen} - chosen:
        chosen |= more
    return chosen


def _is_linear(equations: Uninfected, state: Floats) -> bool:
    flows = [term for term in equations.terms if isinstance(term, Flows)]
    # New infections read the infected through max(I, 0).
    infected = {*equations.names} & {*equations.system.infected}
    if infected or not all(term.linear or term in flows for term in equations.terms):
        return False
    other = np.where(equations.rows, 1.7 * state + 0.3, state)
    pairs = zip(equations.couplings(state), equations.couplings(other), strict=True)
    return not anywhere(equations.comm, [np.any(first.slope != second.slope) for first, second in pairs])


def _lasting_infected(
    recovering: Uninfected, first: Floats, transfers: Collection[Link], relevant: Collection[str]
) -> Floats | None:
    """`first`, if it has infected whose fate matters. In an endless medium, a local outbreak's does not."""
    system = recovering.system
    links = {*transfers, *((coupling.source, coupling.target) for coupling in recovering.couplings(first))}
    if not any(s in system.infected and t in relevant and t not in system.infected for s, t in links):
        return None
    state = first.copy()
    blocks = system.layout.views(state)
    for name in system.infected:
        if name in system.ageing or not _repeats(system, name):
            blocks[name][:] = 0
    return state if anywhere(system.comm, [blocks[name].any() for name in system.infected]) else None


def _repeats(system: System, name: str) -> bool:
    """Whether a compartment's initial density is the same in the neighbouring cells of the medium."""
    given, nodes = system.problem.initial.densities.get(name), system.movement.nodes[name]
    own, periods = system.layout.densities(system.start)[name], system.domain.periods
    for shift in (*np.diag(periods), *np.diag(-periods)) if given is not None else ():
        if shift.any():
            moved = copy.copy(nodes)
            moved.x = nodes.x + shift
            try:
                values = initial_sampler(system.problem, name, moved, folded=False)()
            except InputError:
                return False
            if anywhere(system.comm, ~np.isclose(values, own, rtol=1e-6, atol=1e-9 * own.max(initial=0))):
                return False
    return True
