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
    """`growth` is that of the infected at each node of the field; `decay` is the fastest anywhere."""

    growth: Floats
    decay: float


def local_rates(system: System, state: Floats) -> LocalRates:
    """Collective. At the medium's time."""
    layout, reaction, comm = system.layout, system.reaction, system.comm
    read = {
        reaction.nonlocal_terms[name].of if name in reaction.nonlocal_terms else name
        for name in reaction.variables
    }
    names = [name for name in system.unknowns if name in read]
    infected = [name for name in system.infected if system.unknowns[name].place is FIELD]
    size = max((largest(comm, np.abs(layout.densities(state)[name])) for name in names), default=0.0) or 1.0
    nudge = np.broadcast_to(system.population.relative, system.field.size)
    nudge = nudge * (1e-7 * size / largest(comm, nudge))

    def rates(nudged: str | None) -> dict[str, Floats]:
        views = layout.views(state)
        change = {name: np.empty_like(views[name]) for name in dict.fromkeys([*names, *infected])}
        if nudged:
            ageing = reaction.ageing.get(nudged)
            views[nudged] = views[nudged] + np.outer(ageing.entry if ageing else 1.0, nudge)
        reaction.rates(views, change)
        return {name: summed(age_classes) for name, age_classes in change.items()}

    base, decay = rates(None), 0.0
    jacobian = np.zeros((len(nudge), len(infected), len(infected)))
    for name in names:
        changed = rates(name)
        if name not in reaction.ageing:
            decay = max(decay, largest(comm, (base[name] - changed[name]) / nudge))
        if name in infected:
            for row, other in enumerate(infected):
                jacobian[:, row, infected.index(name)] = (changed[other] - base[other]) / nudge
        del changed  # on a large mesh, this is the run's peak of memory
    return LocalRates(_dominant(np.nan_to_num(jacobian, copy=False)), decay)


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
