"""A model on a domain, discretised in space: X_t = reaction(X) - movement(X)."""

import datetime as dt
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fem_epi.ages.ageing import Ageing
from fem_epi.ages.plan import AgePlan
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.fem.coefficients import Medium, Population
from fem_epi.fem.layout import Layout
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.sampling import Sampler
from fem_epi.fem.symbols import Fields, Symbols
from fem_epi.fem.weak_form import Measures, split_terms
from fem_epi.models.initial import Initial, Start
from fem_epi.models.interventions import Intervention, apply_interventions
from fem_epi.models.model import Model
from fem_epi.system.flows import BORN, INFECTIONS, Reaction
from fem_epi.system.movement import Movement
from fem_epi.system.outbreaks import Seed, seeds_of
from fem_epi.system.settings import Solver


class System:
    """Making it is collective. It starts at time 0.

    `start` is the state before any outbreak, and `seeds` are the outbreaks. A state holds the compartments
    that move, group by group, then the others, then the tallies INFECTIONS and, if people are born or
    die, BORN. The `implied` compartment comes last.
    """

    def __init__(
        self,
        model: Model,
        domain: Domain,
        initial: Initial,
        solver: Solver,
        interventions: Sequence[Intervention] = (),
        date: dt.date | None = None,
    ) -> None:
        self.model, self.domain, self.solver, self.comm = model, domain, solver, domain.comm
        self.unknowns = {unknown.name: unknown for unknown in model.unknowns()}
        for name in initial.densities.keys() - self.unknowns.keys():
            raise InputError(f"initial.{name} is not a compartment. {suggestion(name, self.unknowns)}")
        solver.build(domain)
        travellers = any(unknown.place is ROADS for unknown in self.unknowns.values())
        self.medium = Medium(domain, solver.degree, model.coefficients(), with_roads=travellers)
        self.field, self.road = self.medium.field, self.medium.road
        if travellers and self.medium.road is None:
            warn("domain has no roads, so nobody travels. Give domain.roads, or use a model without them.")
        self._check_size(self.node_count)
        # What a model derives for its start is the state that held before any intervention.
        given = self._samplers(initial)
        densities, in_field = self._start(initial, given)
        self.population = Population.of(in_field, self.medium.field, model.mixing, model.reference_density)
        apply_interventions(interventions, model.coefficients(), self.medium, date)
        self.medium.set_time(0.0)
        self.seeds: list[Seed] = seeds_of(
            initial.outbreaks, self.unknowns, self.medium, self.population, date
        )
        self.movement, self.reaction = self._operators(self._ageing(given))
        self.implied = self._implied()
        self.layout = self._layout()
        self.start = self._state(densities)

    @property
    def node_count(self) -> int:
        """The nodes of the field and the roads, on all ranks."""
        return sum(nodes.count for nodes in (self.medium.field, self.medium.road) if nodes)

    @property
    def infected(self) -> list[str]:
        """The infected compartments that have nodes."""
        return [name for name, each in self.unknowns.items() if each.infected and self.layout[name].nodes]

    @property
    def susceptible(self) -> Floats:
        """The initial density of those whom new infections come from."""
        sources = dict.fromkeys(flow.source for flow in self.reaction.flows if flow.new_infections)
        densities = self.layout.densities(self.start)
        parts = [densities[name] for name in sources if name]
        return np.sum(parts, axis=0) if parts else self.population.density

    def sow(self, seed: Seed, state: Floats) -> None:
        """Add an outbreak to a state, at age zero."""
        ageing = self.reaction.ageing.get(seed.compartment)
        shares = ageing.newcomers(seed.time) if ageing else 1.0
        self.layout.views(state)[seed.compartment] += np.outer(shares, seed.density)

    def switches(self, end: float) -> list[float]:
        """The times at which a coefficient or the state jumps. Some may lie beyond the `end`."""
        by_age = (time for ageing in self.reaction.ageing.values() for time in ageing.switches())
        return sorted({*self.medium.switches(0.0, end), *(seed.time for seed in self.seeds), *by_age})

    def head_counts(self, state: Floats) -> dict[str, float]:
        """Collective. The people in each compartment, and the tallies."""
        densities = self.layout.densities(state)
        counts = np.array([self.layout[name].weights @ values for name, values in densities.items()])
        return dict(zip(densities, self.comm.allreduce(counts).tolist(), strict=True))

    def _samplers(self, initial: Initial) -> dict[str, Sampler]:
        given = {}
        for name, density in initial.densities.items():
            unknown = self.unknowns[name]
            if nodes := self.medium.nodes(unknown.place):
                # A repeated cell repeats its population, but not the infected: they are one outbreak.
                given[name] = Sampler(
                    density, nodes, f"initial.{name}", ("age",), folded=not unknown.infected
                )
        return given

    def _start(
        self, initial: Initial, given: Mapping[str, Sampler]
    ) -> tuple[Mapping[str, Start], list[Floats]]:
        """The initial densities or age classes, and the parts of the population."""
        if computed := initial.computed(self.medium):
            return computed[0], [computed[1]]
        densities = self.model.start(given, self.medium)
        in_field = [each for name, each in densities.items() if self.unknowns[name].place is FIELD]
        return densities, [np.atleast_2d(each).sum(axis=0) for each in in_field]

    def _ageing(self, given: Mapping[str, Sampler]) -> Mapping[str, Ageing]:
        times = {
            name: [seed.time for seed in self.seeds if seed.compartment == name] for name in self.unknowns
        }
        tolerance, step = self.solver.tolerance, self.solver.age_step
        return self.model.ageing(AgePlan(self.medium, self.population, tolerance, step, given, times))

    def _operators(self, ageing: Mapping[str, Ageing]) -> tuple[Movement, Reaction]:
        medium, model, relative = self.medium, self.model, self.population.relative
        symbols = Symbols(medium, model.coefficients(), list(self.unknowns), relative)
        bound = model.bound(symbols.coefficients)
        u, v, on = symbols.u, symbols.v, Measures(symbols)
        forms = [*bound.movement(u, v, on), *(term(u, v, on) for term in model.terms)]
        places = {name: unknown.place for name, unknown in self.unknowns.items()}
        nodes = {name: found for name in places if (found := medium.nodes(places[name]))}
        movement = Movement(list(split_terms(forms, symbols, places)), symbols, nodes, relative)

        nonlocal_terms = partial(model.nonlocal_terms, medium, self.population)
        read = {name: u[name] for name in u if places[name] is FIELD}
        read |= {name: symbols.placeholder() for name in ("N", *nonlocal_terms())}
        flows = list(bound.flows(Fields(read)))
        read |= {f"model.{key}": symbol for key, symbol in symbols.coefficients.items() if symbol != 0}
        return movement, Reaction(flows, read, medium, {"N": self.population.weight}, nonlocal_terms, ageing)

    def _layout(self) -> Layout:
        ageing = self.reaction.ageing
        for group in self.movement.groups:
            if len(group) > 1 and (aged := ageing.keys() & set(group)):
                raise InputError(f"model: {aged.pop()} has an age, so no term can couple it to another.")
        order = dict.fromkeys(
            [name for group in self.movement.groups for name in group] + list(self.unknowns)
        )
        shapes = {
            name: (
                len(ageing[name].entry) if name in ageing else 1,
                self.medium.nodes(self.unknowns[name].place),
            )
            for name in order
        }
        self._check_size(max(age_classes * nodes.count for age_classes, nodes in shapes.values() if nodes))
        is_open = any(None in (flow.source, flow.target) for flow in self.reaction.flows)
        tallies = dict.fromkeys([INFECTIONS, BORN][: 1 + is_open], (1, self.medium.field))
        last = {self.implied: shapes.pop(self.implied)} if self.implied else {}
        return Layout(shapes | tallies | last, self.comm)

    def _implied(self) -> str | None:
        """A compartment that loses the new infections and changes in no other way needs no stepping."""
        flows = self.reaction.flows
        name = next((flow.source for flow in flows if flow.new_infections), None)
        if not name or name in self.reaction.ageing or any(name in group for group in self.movement.groups):
            return None
        return (
            name if all((f.source == name) == f.new_infections and f.target != name for f in flows) else None
        )

    def _check_size(self, unknowns: int) -> None:
        if unknowns > self.solver.max_unknowns:
            raise InputError(
                f"solver.max_unknowns is {self.solver.max_unknowns:,.0f}, and this problem has {unknowns:,}. "
                "Raise it, or raise domain.size."
            )

    def _state(self, densities: Mapping[str, Start]) -> Floats:
        state = np.zeros(self.layout.size)
        views, ageing = self.layout.views(state), self.reaction.ageing
        for name, values in densities.items():
            if callable(values):
                views[name][:] = values(ageing[name])
            else:
                spread = name in ageing and np.ndim(values) < 2
                views[name][:] = ageing[name].start(values) if spread else values
        return state
