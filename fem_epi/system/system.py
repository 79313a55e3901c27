"""A problem discretised in space: X' is the sum of its terms, and events change X or the rates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fem_epi.ages.plan import AgePlan
from fem_epi.ages.term import AgeingTerm
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.fem.coefficients import Coefficients, Scaling
from fem_epi.fem.integral_term import IntegralTerm
from fem_epi.fem.layout import Blocks, Layout
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.population import Population
from fem_epi.fem.reclaiming import reclaim
from fem_epi.fem.term import BORN, INFECTIONS, THROUGH_WALLS, Coupling, Term
from fem_epi.models.interventions import apply_interventions
from fem_epi.system.events import Event, Release, Settling, in_order
from fem_epi.system.flows import Flows
from fem_epi.system.initial_state import InitialState
from fem_epi.system.model_terms import model_terms
from fem_epi.system.outbreaks import introductions
from fem_epi.system.problem import Problem
from fem_epi.system.transfers import campaigns
from fem_epi.travel.layers import Commuting, Trips
from fem_epi.travel.network import Network, scale_key, scale_specs
from fem_epi.travel.trips import TripsTerm


class System:
    """The ordinary differential equations of a model on a mesh. Making it is collective.

    A state is one array on each rank. It holds the compartments that move, group by group, then the others,
    then the cumulative counts INFECTIONS and, where they apply, BORN and THROUGH_WALLS. `implied` comes last.

    Attributes:
        field: The nodes of the field.
        road: Those of the roads; None if nobody can travel on one.
        movement: The stiff term, which is stepped implicitly. It is linear, but for crowding.
        explicit_terms: The others: ageing, `flows`, and `extra_terms`: flows along the roads, the count
            of those lost at walls, trips and a model's own.
        integral_terms: Those of them that leave infections pending, until a state is `settled`.
        people: The compartments that count people, by name.
        outbreaks: The events that bring in the first cases, in order of time.
        campaigns: The interventions that transfer people, whose rounds are events too.
        start: The state at time 0, before any outbreak.
        largest_block: The most unknowns that one compartment has, on all ranks.
        implied: A compartment that only loses the new infections, and so needs no stepping.
    """

    def __init__(self, problem: Problem) -> None:
        model, domain, solver = problem.model, problem.domain, problem.solver
        self.problem, self.model, self.domain, self.solver, self.comm = (
            problem,
            model,
            domain,
            solver,
            domain.comm,
        )
        reclaim(self.comm)
        self.unknowns = {unknown.name: unknown for unknown in model.unknowns()}
        self.people = {name: unknown for name, unknown in self.unknowns.items() if unknown.counts_people}
        for name in problem.initial.densities.keys() - self.unknowns.keys():
            raise InputError(f"initial.{name} is not a compartment. {suggestion(name, self.unknowns)}")
        solver.build(domain)
        travellers = any(unknown.place is ROADS for unknown in self.unknowns.values())
        specs = model.linked_coefficients(**scale_specs(problem.travel, model.linked_coefficients()))
        model.warn_of_unused(specs | problem.initial_specs(self.unknowns))
        for caveat in model.caveats():
            warn(caveat)
        self.coefficients = coefficients = Coefficients(
            domain,
            solver.degree,
            specs,
            with_roads=travellers,
            calendar=problem.calendar,
            regions=problem.regions,
        )
        self.field, self.road = coefficients.field, coefficients.road
        if travellers and self.road is None:
            warn("domain has no roads, so nobody travels on one. Give domain.roads, or use another model.")
        self._check_size(self.node_count)

        # What a model derives for its start is the state that held before any intervention.
        initial = InitialState(problem, self.unknowns, coefficients)
        self.population = Population.of(initial.people, self.field, model.mixing, model.reference_density)
        networks = {
            scale_key(row): Network(layer, row, coefficients, self.population.density)
            for row, layer in enumerate(problem.travel)
        }
        apply_interventions(problem.interventions, coefficients, problem.calendar, networks)
        outbreaks = introductions(problem, self.people, self.field, self.population)
        self.campaigns = list(campaigns(problem, self.people, coefficients))
        times = {
            name: [event.time for event in outbreaks if event.compartment == name] for name in self.unknowns
        }
        plan = AgePlan(
            coefficients,
            self.population,
            solver.tolerance,
            solver.age_step,
            initial.given,
            times,
            problem.halvings,
            [(campaign.target, campaign.entry_times) for campaign in self.campaigns],
        )
        self.ageing = ageing = model.ageing(plan)
        self.outbreaks = [
            replace(event, age_shares=ageing[event.compartment].newcomers(event.time))
            if event.compartment in ageing
            else event
            for event in outbreaks
        ]

        commuting = [network for network in networks.values() if isinstance(network.layer, Commuting)]
        self.movement, self.flows, others = model_terms(
            model, coefficients, self.population, ageing, commuting
        )
        self.extra_terms: list[Term] = [
            *others,
            *model.extra_terms(coefficients, self.population),
            *model.terms_with_ages(coefficients, self.population, ageing),
            *self._trips(networks.values()),
        ]
        self.integral_terms = [term for term in self.extra_terms if isinstance(term, IntegralTerm)]
        for term in self.integral_terms if problem.travel or model.terms else ():
            key = "travel" if problem.travel else "model.terms"
            raise InputError(f"{key} cannot be combined with {term.key}. Leave it out, or use infection_age.")
        self.explicit_terms = [*(AgeingTerm(*pair) for pair in ageing.items()), self.flows, *self.extra_terms]
        self.implied = self._implied()
        self.layout = self._layout()
        self.start = initial.state(self.layout, ageing)
        for transport in self.movement.transports:
            transport.check(0.0, self.layout.views(self.start))

    @property
    def terms(self) -> list[Term]:
        """All terms of the equations."""
        return [self.movement, *self.explicit_terms]

    @property
    def flow_terms(self) -> list[Flows]:
        """The terms that hold flows: those in the field, and any along the roads."""
        return [term for term in self.explicit_terms if isinstance(term, Flows)]

    @property
    def node_count(self) -> int:
        """The nodes of the field and the roads, on all ranks."""
        return sum(nodes.count for nodes in self.coefficients.nodes.values())

    @property
    def infected(self) -> list[str]:
        """The infected compartments that have nodes."""
        return [
            name for name, unknown in self.unknowns.items() if unknown.infected and self.layout[name].nodes
        ]

    @property
    def susceptible(self) -> Floats:
        """The initial density of those whom new infections come from."""
        sources = dict.fromkeys(flow.source for flow in self.flows.flows if flow.new_infections)
        densities = self.layout.densities(self.start)
        parts = [densities[name] for name in sources if name]
        return np.sum(parts, axis=0) if parts else self.population.density

    def counts_people(self, name: str) -> bool:
        """Whether a field of the results is a density of people, if it is a compartment at all."""
        return name in self.people or name not in self.unknowns

    def scale(self, name: str, scaling: Scaling) -> None:
        """Scale all that an intervention calls by this name, which is one of `coefficients.names`."""
        for coefficient in self.coefficients.called(name):
            coefficient.scalings.append(scaling)

    def explicit_rates(self, time: float, state: Blocks, change: Blocks) -> None:
        """Collective. Write the rate of change without the movement into `change`."""
        for block in change.values():
            block[:] = 0.0
        for term in self.explicit_terms:
            term.add_rates(time, state, change)

    def rates(self, time: float, state: Floats, terms: Iterable[Term] | None = None) -> Floats:
        """Collective. A whole state's rate of change, by all terms or by those given."""
        change = np.zeros_like(state)
        for term in self.terms if terms is None else terms:
            term.add_rates(time, self.layout.views(state), self.layout.views(change))
        return change

    def linearise(self, time: float, state: Floats, terms: Iterable[Term] | None = None) -> list[Coupling]:
        """Collective. The blocks of the Jacobian, of all terms or of those given."""
        blocks, chosen = self.layout.views(state), self.terms if terms is None else terms
        return [coupling for term in chosen for coupling in term.linearise(time, blocks)]

    def events(self, end: float) -> list[Event]:
        """All events up to `end`, and perhaps some beyond, in the order in which they happen."""
        self.coefficients.warn_beyond(end)
        switches = [*self.coefficients.switches(0.0, end)]
        switches += [time for ageing in self.ageing.values() for time in ageing.switches()]
        rounds = [event for campaign in self.campaigns for event in campaign.rounds(end, self.ageing)]
        jumps = [*self.outbreaks, *self._releases(), *rounds]
        times = {end, *(event.time for event in jumps)} - {0.0}
        before = [Settling(time, term) for term in self.integral_terms for time in times]
        # What is done at time 0 belongs to the initial state, and so precedes any infection.
        first = [Settling(0.0, term) for term in self.integral_terms]
        return in_order([*before, *jumps, *first, *map(Event, switches)])

    def settled(self, time: float, state: Floats) -> Floats:
        """Collective. The state with no infections pending; itself, unless there are `integral_terms`."""
        for term in self.integral_terms:
            term.settle(time, self.layout.views(state := state.copy()))
        return state

    def head_counts(self, state: Floats) -> dict[str, float]:
        """Collective. The people in each compartment, and the cumulative counts."""
        densities = self.layout.densities(state)
        counts = np.array([self.layout[name].weights @ values for name, values in densities.items()])
        return dict(zip(densities, self.comm.allreduce(counts).tolist(), strict=True))

    def _trips(self, networks: Iterable[Network]) -> list[TripsTerm]:
        in_field = [name for name, unknown in self.unknowns.items() if unknown.place is FIELD]
        infected = [name for name in in_field if self.unknowns[name].infected]
        return [
            TripsTerm(network, in_field, infected) for network in networks if isinstance(network.layer, Trips)
        ]

    def _releases(self) -> Iterator[Release]:
        """Those who reach a maximal age all at once take the first flow out of their compartment."""
        for name, ageing in self.ageing.items():
            for time, age_class in ageing.releases():
                flow = next(flow for flow in self.flows.flows if flow.source == name)
                yield Release(time, name, age_class, flow, self.flows)

    def _layout(self) -> Layout:
        for group in self.movement.groups:
            if len(group) > 1 and (aged := self.ageing.keys() & set(group)):
                raise InputError(f"model: {aged.pop()} has an age, so no term can couple it to another.")
        order = dict.fromkeys([*(name for group in self.movement.groups for name in group), *self.unknowns])
        classes: Mapping[str, int] = {name: len(ageing.entry) for name, ageing in self.ageing.items()}
        nodes = self.coefficients.nodes
        shapes = {name: (classes.get(name, 1), nodes.get(self.unknowns[name].place)) for name in order}
        self.largest_block = max(count * nodes.count for count, nodes in shapes.values() if nodes)
        self._check_size(self.largest_block)
        is_open = any(BORN in term.changes for term in self.terms)
        is_open |= any(campaign.target is None for campaign in self.campaigns)
        cumulative = dict.fromkeys([INFECTIONS, BORN][: 1 + is_open], (1, self.field))
        if any(THROUGH_WALLS in term.changes for term in self.terms):
            cumulative[THROUGH_WALLS] = (1, self.field)
        cumulative |= {name: (1, self.field) for term in self.integral_terms for name in term.blocks}
        last = {self.implied: shapes.pop(self.implied)} if self.implied else {}
        return Layout(shapes | cumulative | last, self.comm)

    def _implied(self) -> str | None:
        flows, others = self.flows.flows, [term for term in self.terms if term is not self.flows]
        name = next((flow.source for flow in flows if flow.new_infections), None)
        if (
            not name
            or name in self.movement.reads
            or any({name, INFECTIONS} & {*term.changes} for term in others)
        ):
            return None
        only_infected = all(
            (flow.source == name) == flow.new_infections and flow.target != name for flow in flows
        )
        return name if only_infected else None

    def _check_size(self, unknowns: int) -> None:
        if unknowns > self.solver.max_unknowns:
            raise InputError(
                f"solver.max_unknowns is {self.solver.max_unknowns:,.0f}, and this problem has {unknowns:,}. "
                "Raise it, or raise domain.size."
            )
