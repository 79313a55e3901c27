"""The rates and sizes that are typical of a linearised model, by which its tolerances are set.

Each compartment may have its own unit: hosts, vectors, a pathogen, travellers per length. A coupling between
two of them is then no rate, but a cycle of couplings is. So the scales come from the spectral radius of the
couplings' magnitudes, which no change of units alters.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.term import Coupling
from fem_epi.parallel import largest
from fem_epi.system.system import System

if TYPE_CHECKING:
    from fem_epi.ages.infection import Infection

_VANISHING = 1e-40  # of the typical rate: such a slope comes from a product of two infected densities


class Scales:
    """The typical rates and sizes of a linearised model.

    Of the `couplings` among the compartments `names`. Making them is collective.

    Attributes:
        rate: As fast as the fastest growth or decay at one node.
        slowest: The lowest of the compartments' rates of leaving.
        sizes: A typical density of each compartment, up to one factor. With an age, it is an inflow.
        feeds: Whether the compartment of a column feeds that of a row.
        infects: Whether it does so by new infections.
    """

    def __init__(
        self,
        system: System,
        names: Sequence[str],
        couplings: Iterable[Coupling],
        aged: Mapping[str, Infection],
    ) -> None:
        ageing_rates = {name: 1 / ageing.median_age for name, ageing in aged.items()}
        local, every, new = np.zeros((3, len(names), len(names)))
        leaving = dict(ageing_rates)
        for coupling in couplings:
            source, target = coupling.source, coupling.target
            magnitude, at = _magnitude(system, coupling), (names.index(target), names.index(source))
            if source in aged:
                stay = aged[source].transform(coupling.by_age, ageing_rates[source])
                magnitude *= largest(system.comm, np.abs(stay))
            elif coupling.operator is None and coupling.place is system.unknowns[target].place:
                local[at] = max(local[at], magnitude)
                if source == target and magnitude and not coupling.new_infections:
                    leaving[source] = max(leaving.get(source, 0.0), magnitude)
            magnitude *= ageing_rates.get(target, 1.0)
            every[at] = max(every[at], magnitude)
            new[at] = max(new[at], magnitude * coupling.new_infections)
        self.rate = max([_radius(local), *ageing_rates.values()]) or _radius(every) or 1.0
        self.slowest = min(leaving.values(), default=self.rate)
        sizes = _balanced(every / (1.1 * max(_radius(every), self.rate)))
        self.sizes = dict(zip(names, (sizes / sizes[0]).tolist(), strict=True))
        least = _VANISHING * self.rate * np.outer(sizes, 1 / sizes)
        self.feeds, self.infects = every > least, new > least


def _magnitude(system: System, coupling: Coupling) -> float:
    """The largest slope; through an operator, the mean response to an even prevalence."""
    movement, operator = system.movement, coupling.operator
    if operator is None:
        return max(largest(system.comm, np.abs(np.nan_to_num(coupling.slope))), 0.0)
    if coupling.source == coupling.target and not coupling.new_infections:
        return 0.0
    given, even = (1 / movement.scaling([name]) for name in (coupling.source, coupling.target))
    # Not quite even, or diffusion of one compartment by another would go unseen.
    image = coupling.slope * operator.apply(given * (1 + 1e-6 * np.sin(np.arange(len(given)))))
    nodes = movement.nodes[coupling.target]
    return nodes.integrate(np.abs(np.nan_to_num(image))) / nodes.integrate(even)


def _radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _balanced(matrix: Floats) -> Floats:
    """Nearly the Perron vector, but positive throughout: (1 - matrix)^-2 times ones, with no subtraction."""
    sizes, power = np.ones(len(matrix)), matrix
    for _ in range(9):
        for _ in range(2):
            sizes = sizes + power @ sizes
        power = power @ power
    return sizes
