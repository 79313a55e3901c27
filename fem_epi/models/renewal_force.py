"""The force of infection of the renewal equation on a mesh, as interventions change it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from fem_epi.ages.cells import POINTS
from fem_epi.ages.kernel_ages import AgedKernel, KernelAges, kernel_sampler
from fem_epi.ages.memory import Memory
from fem_epi.ages.panels import Panels
from fem_epi.ages.past import Past
from fem_epi.ages.renewal_term import Force
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import Coefficients, NodalCoefficient
from fem_epi.fem.population import Population
from fem_epi.parallel import on_root

type Factors = tuple[tuple[str, float], ...]  # on the kernel's parameters, by name

_KEPT = 8  # kernels in memory: the adjoint takes turns with one for each parameter


def factors_at(parameters: Mapping[str, NodalCoefficient], time: float) -> Factors:
    """Collective. What the interventions in force do to the kernel's parameters."""
    for name, parameter in parameters.items():
        if any(np.ndim(scaling.factor) for scaling in parameter.scalings):
            raise InputError(
                f"interventions: model.kernel uses {name}, so it cannot be multiplied within an area. "
                "Multiply transmission there, or leave out within."
            )
    return tuple((name, float(parameter.at(time).factor)) for name, parameter in parameters.items())


class RenewalForce:
    """A function of time. `kernel` gives Gamma for factors on its `parameters`. All of it is collective."""

    def __init__(
        self,
        kernel: Callable[[Mapping[str, float]], AgedKernel],
        reach: float,
        parameters: Mapping[str, NodalCoefficient],
        past: Past,
        coefficients: Coefficients,
        population: Population,
    ) -> None:
        self._parameters, self._transmission = parameters, coefficients["transmission"]
        nodes, cells = coefficients.field, past.cells

        @lru_cache(_KEPT)
        def rule(factors: Factors) -> Panels:
            def edges() -> Floats:
                ages = KernelAges(sample, cells.end)
                ages.warn_if_cut()
                return ages.fine(cells.edges)

            sample = kernel_sampler(kernel(dict(factors)), nodes, reach, cells.end)
            return Panels(on_root(nodes.comm, edges), POINTS)

        @lru_cache(max(_KEPT, len(parameters) + 1))
        def force(factors: Factors) -> Force:
            # The adjoint's tiny factors must not change the quadrature.
            panels = rule(tuple((name, float(f"{factor:.5g}")) for name, factor in factors))
            memory = Memory(kernel(dict(factors)), nodes, reach, panels, past.densities(panels.ages))
            if not population.reference:
                return Force(1.0, memory)
            mass, people = memory.apply(np.ones(nodes.size)), memory.apply(population.weight)
            return Force(np.divide(mass, people, out=np.zeros_like(mass), where=people > 1e-300), memory)

        self._force = force
        self(0.0)

    def __call__(self, time: float) -> Force:
        scale, memory = self._force(factors_at(self._parameters, time))
        return Force(scale * self._transmission.at(time).values, memory)
