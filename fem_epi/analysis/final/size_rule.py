"""Whether a model's end follows from its start whatever the timing, found by trying its flows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.analysis.infected import FEW
from fem_epi.analysis.linearised import Linearised, infected_variables
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import INFECTIONS
from fem_epi.models.statement import Flow
from fem_epi.parallel import anywhere

type Amounts = Sequence[Floats]


@dataclass(frozen=True)
class Rule:
    """Flows that are linear in the infected, times their source if that is `susceptible`."""

    flows: Sequence[Flow]
    susceptible: list[str]
    slopes: list[dict[str, Values]]  # for one susceptible person
    size: int

    def amounts(self, infected: Mapping[str, Values]) -> Amounts:
        """Each flow, from the infected compartments and their nonlocal terms."""
        amounts: list[Floats] = [np.zeros(self.size) for _ in self.flows]
        for amount, slopes in zip(amounts, self.slopes, strict=True):
            for name in (name for name in slopes if name in infected):
                amount += slopes[name] * infected[name]
        return amounts

    def leaving(self, source: str, amounts: Amounts, like: Flow | None = None) -> Floats:
        """The sum of the flows out of a compartment, or of those that do the same as `like`."""
        chosen = [
            amount
            for flow, amount in zip(self.flows, amounts, strict=True)
            if flow.source == source
            and (like is None or (flow.target, flow.new_infections) == (like.target, like.new_infections))
        ]
        return sum(chosen, np.zeros(self.size))


def rule_of(linear: Linearised) -> Rule:
    """The flows in the form that the final-size equation needs.

    Collective. It does not apply to a model whose end depends on its course."""
    system, flows = linear.system, linear.system.flows.flows
    sources = [flow.source for flow in flows if flow.new_infections or flow.target in linear.names]
    susceptible = [name for name in dict.fromkeys(sources) if name and name not in system.infected]
    if linear.aged_trips:
        raise NotApplicable(
            "No final state: it is not computed for trips with an age of infection. Simulate."
        )
    if not susceptible:
        raise _no_final_state("new infections use up no compartment")
    state = linear.state.copy()
    for name in susceptible:
        system.layout.views(state)[name][:] = 1
    fixed, infected = system.flows.values(0.0, system.layout.views(state)), infected_variables(linear)
    rule = Rule(
        flows, susceptible, system.flows.partials(fixed | dict.fromkeys(infected, FEW)), system.field.size
    )
    random = np.random.default_rng(0)
    people = system.field.integrate(system.population.density) / system.field.extent
    sizes = {name: linear.scales.sizes[term.of] for name, term in infected.items()}
    # A pathogen may be counted in a far smaller unit than its hosts.
    typical = {
        name: (people or 1) * (sizes[name] / min(sizes.values()) if name in sizes else 1.0)
        for name in system.flows.variables
    }
    trials = [
        {name: share * size * random.uniform(0.01, 2, rule.size) for name, size in typical.items()}
        for share in (1.0, 1e-3)
    ]
    actual = [system.flows.amounts(fixed | trial) for trial in trials]
    _check_closed(linear, rule, actual)
    expected = [rule.amounts({name: trial[name] for name in infected}) for trial in trials]
    for trial, amounts, linearised in zip(trials, actual, expected, strict=True):
        for flow, amount, per_head in zip(flows, amounts, linearised, strict=True):
            _check_linear(linear, rule, flow, amount, per_head, trial)
    _check_shares(linear, rule, expected)
    return rule


def _check_closed(linear: Linearised, rule: Rule, trials: Sequence[Sequence[Values]]) -> None:
    for row, flow in enumerate(rule.flows):
        if flow.target in rule.susceptible and anywhere(
            linear.comm, [np.any(amounts[row]) for amounts in trials]
        ):
            raise _no_final_state(
                f"people pass from {flow.source} to {flow.target}"
                if flow.source
                else f"people are born into {flow.target}"
            )
    for term in (linear.system.movement, *linear.system.extra_terms):
        for name in (name for name in rule.susceptible if name in term.changes):
            raise _no_final_state(f"the susceptible, {name}, move")
        if INFECTIONS in term.changes:
            raise _no_final_state(f"{term.key} does more than move people")
        if not term.linear:
            raise _no_final_state(f"{term.key} is not linear in the densities")


def _check_linear(
    linear: Linearised, rule: Rule, flow: Flow, amount: Values, per_head: Values, trial: Mapping[str, Floats]
) -> None:
    if flow.source in rule.susceptible:
        expected, form = per_head * trial.get(flow.source, 0.0), f"{flow.source} times a sum of the infected"
    elif flow.target in linear.names or flow.source in set(linear.names) - set(linear.aged):
        expected, form = per_head, "in proportion to the infected"
    else:
        return
    if anywhere(linear.comm, ~np.isclose(amount, expected, rtol=1e-9, atol=0)):
        raise _no_final_state(f"{flow.label} is not {form}")


def _check_shares(linear: Linearised, rule: Rule, trials: Sequence[Amounts]) -> None:
    for flow in rule.flows:
        if flow.source in rule.susceptible:
            (first, whole), (second, other) = (
                (rule.leaving(flow.source, amounts, flow), rule.leaving(flow.source, amounts))
                for amounts in trials
            )
            if anywhere(linear.comm, ~np.isclose(first * other, second * whole, rtol=1e-9, atol=0)):
                raise _no_final_state(f"different infections compete for {flow.source}")


def _no_final_state(reason: str) -> NotApplicable:
    return NotApplicable(
        f"No final state: {reason}, so the end depends on the epidemic's course. Simulate to find it."
    )
