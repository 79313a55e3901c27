"""The blocks of the Jacobian among the infected compartments, where nearly nobody is infected."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fem_epi.ages.term import AgeTransport
from fem_epi.arrays import Floats
from fem_epi.fem.integral_term import IntegralTerm
from fem_epi.fem.places import FIELD
from fem_epi.fem.term import Coupling, Term
from fem_epi.system.system import System

# The density at which slopes are taken. At zero itself, where(I > 0, beta*S*I, 0) has none.
FEW = 1e-100


def infected_names(system: System, roads: bool) -> list[str]:
    """The infected compartments, with or without those on the roads."""
    return [name for name in system.infected if roads or system.unknowns[name].place is FIELD]


def infected_couplings(
    system: System,
    time: float,
    state: Floats,
    names: list[str],
    terms: Iterable[Term] | None = None,
    *,
    roads: bool = True,
    density: float = FEW,
    ageing: bool = False,
) -> list[Coupling]:
    """Collective. What the terms do among the infected `names`, at a `density` of them in this state.

    Growing older is left out, unless `ageing` asks for it.
    """
    nearly_free = state.copy()
    blocks = system.layout.views(nearly_free)
    for name in system.infected:
        blocks[name][:] = density
    return [
        part
        for term in (system.terms if terms is None else terms)
        for coupling in (term.linearise_settled if isinstance(term, IntegralTerm) else term.linearise)(
            time, blocks
        )
        if coupling.source in names and coupling.target in names and (roads or coupling.place is FIELD)
        if ageing or not isinstance(coupling, AgeTransport)
        for part in _gain_and_loss(system, coupling)
    ]


def _gain_and_loss(system: System, coupling: Coupling) -> Iterator[Coupling]:
    """Where net births are negative they are deaths. Left in F, they would put R0 on the wrong side of 1."""
    own = coupling.source == coupling.target and coupling.operator is None
    if (
        own
        and coupling.new_infections
        and any(flow.target == coupling.target and flow.source is None for flow in system.flows.flows)
    ):
        yield replace(coupling, slope=np.maximum(coupling.slope, 0.0))
        yield replace(coupling, slope=np.minimum(coupling.slope, 0.0), new_infections=False)
    else:
        yield coupling
