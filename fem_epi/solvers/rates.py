"""How fast a state can grow or decay at each place, found by nudging it."""

from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.layout import summed
from fem_epi.fem.places import FIELD
from fem_epi.parallel import largest
from fem_epi.system.system import System


@dataclass(frozen=True)
class LocalRates:
    """At `time`: the `growth` of the infected at each node of the field, and the fastest `decay` anywhere."""

    time: float
    growth: Floats
    decay: float


def local_rates(system: System, time: float, state: Floats) -> LocalRates:
    """Collective. The rates of the explicit terms."""
    layout, comm, terms = system.layout, system.comm, system.explicit_terms
    in_field = [name for name, unknown in system.unknowns.items() if unknown.place is FIELD]
    names = [name for name in in_field if any(name in term.reads for term in terms)]
    changed_too = [name for term in terms if term is not system.flows for name in term.changes]
    infected = [name for name in system.infected if system.unknowns[name].place is FIELD]
    size = max((largest(comm, np.abs(layout.densities(state)[name])) for name in names), default=0.0) or 1.0
    nudge = np.broadcast_to(system.population.relative, system.field.size)
    nudge = nudge * (1e-7 * size / largest(comm, nudge))

    def rates(nudged: str | None) -> dict[str, Floats]:
        views = layout.views(state)
        change = {
            name: np.empty_like(views[name]) for name in dict.fromkeys([*names, *infected, *changed_too])
        }
        if nudged:
            ageing = system.ageing.get(nudged)
            views[nudged] = views[nudged] + np.outer(ageing.entry if ageing else 1.0, nudge)
        system.explicit_rates(time, views, change)
        return {name: summed(age_classes) for name, age_classes in change.items()}

    base, decay = rates(None), 0.0
    jacobian = np.zeros((len(nudge), len(infected), len(infected)))
    for name in names:
        changed = rates(name)
        if name not in system.ageing:
            decay = max(decay, largest(comm, (base[name] - changed[name]) / nudge))
        if name in infected:
            for row, other in enumerate(infected):
                jacobian[:, row, infected.index(name)] = (changed[other] - base[other]) / nudge
        del changed  # on a large mesh, this is the run's peak of memory
    return LocalRates(time, _dominant(np.nan_to_num(jacobian, copy=False)), decay)


def _dominant(matrices: Floats) -> Floats:
    """The largest eigenvalue of each small matrix with no negative entry off its diagonal, roughly."""
    count = matrices.shape[1]
    if count < 2:
        return np.asarray(matrices.sum(axis=(1, 2)))
    shift = np.abs(matrices).max(axis=(1, 2)) * 1.1 + 1e-300
    shifted, vectors = (
        np.abs(matrices / shift[:, None, None] + np.eye(count)),
        np.ones((len(matrices), count)),
    )
    for _ in range(12):
        vectors = np.einsum("nij,nj->ni", shifted, vectors / vectors.sum(axis=1, keepdims=True))
    return np.asarray((vectors.sum(axis=1) - 1) * shift)
