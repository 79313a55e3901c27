"""How fast a state can grow or decay at each place, from the linearisation of the explicit terms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.layout import summed
from fem_epi.fem.places import FIELD
from fem_epi.fem.term import Coupling
from fem_epi.parallel import largest
from fem_epi.system.system import System
from fem_epi.system.units import infected_in_field, same_unit

_TRACE = 1e-7  # of the greatest density in the same unit
_SQUARINGS = 9


@dataclass(frozen=True)
class LocalRates:
    """At `time`: the `growth` of the infected at each node of the field, and the fastest `decay` anywhere."""

    time: float
    growth: Floats
    decay: float


def local_rates(system: System, time: float, state: Floats) -> LocalRates:
    """Collective. The rates at which an even change of one compartment acts on each."""
    infected, layout = infected_in_field(system), system.layout
    jacobian = np.zeros((system.field.size, len(infected), len(infected)))
    losses: dict[str, Floats] = {}
    for coupling in couplings_at_edge(system, time, state):
        source, target = coupling.source, coupling.target
        is_loss, is_growth = source == target and source not in system.ageing, {source, target} <= {*infected}
        if layout[source].nodes is not layout[target].nodes or not (is_loss or is_growth):
            continue
        even, ageing = _even(system, source), system.ageing.get(source)
        with np.errstate(all="ignore"):
            rate = summed(coupling.apply(np.outer(ageing.entry if ageing else 1.0, even))) / even
        rate[~np.isfinite(rate)] = 0.0
        if is_loss:
            losses[source] = losses.get(source, 0.0) - rate
        if is_growth:
            jacobian[:, infected.index(target), infected.index(source)] += rate
    decay = largest(system.comm, max((loss.max(initial=0) for loss in losses.values()), default=0.0))
    return LocalRates(time, _dominant(jacobian), decay)


def couplings_at_edge(system: System, time: float, state: Floats) -> Iterator[Coupling]:
    """Collective. The explicit terms' Jacobian, with a trace of everyone everywhere, as at a front's edge.

    At exactly zero, or just below it, a flow's slope may be infinite or cut off. Terms that only move
    people are left out, since arrivals are no growth: they have a `fastest_rate`. So are integral terms,
    whose cells in age limit the step.
    """
    blocks = system.layout.views(state)
    for group in same_unit(system):
        in_field = [name for name in group if system.unknowns[name].place is FIELD]
        size = largest(system.comm, max((summed(blocks[n]).max(initial=0) for n in in_field), default=0.0))
        for name in in_field:
            if name not in system.ageing and any(name in term.reads for term in system.explicit_terms):
                even = _even(system, name)
                blocks[name] = np.maximum(blocks[name], even * (_TRACE * size / largest(system.comm, even)))
    for term in system.explicit_terms:
        if not (term.fastest_rate(time) or term in system.integral_terms):
            yield from term.linearise(time, blocks)


def _even(system: System, name: str) -> Floats:
    """The density that movement leaves as it is."""
    in_field = system.unknowns[name].place is FIELD
    return np.broadcast_to(system.population.relative if in_field else 1.0, system.layout[name].size)


def _dominant(matrices: Floats) -> Floats:
    """The largest eigenvalue of each small matrix with no negative entry off its diagonal, roughly.

    It comes from the traces of high powers, which do not depend on the compartments' units.
    """
    count = matrices.shape[1]
    if count < 2:
        return np.asarray(matrices.sum(axis=(1, 2)))
    if count == 2:
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        return np.asarray((a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + np.abs(b * c)))

    def trace(left: Floats, right: Floats) -> Floats:
        return np.asarray(np.einsum("nij,nji->n", left, right))

    shift = 1.1 * np.sqrt(trace(np.abs(matrices), np.abs(matrices)))
    shift[shift == 0] = 1.0
    power = shifted = np.abs(matrices / shift[:, None, None] + np.eye(count))
    for _ in range(_SQUARINGS):
        power = power @ power / trace(power, power)[:, None, None]
    return np.asarray((trace(power, shifted) - 1) * shift)
