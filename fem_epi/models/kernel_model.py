"""What the models share in which nobody moves, and infection jumps through a kernel."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from fem_epi.errors import InputError
from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.operator import Operator
from fem_epi.fem.population import Population
from fem_epi.kernels.shapes import AnyKernel, CustomKernel, Kernel
from fem_epi.models.model import Model
from fem_epi.models.statement import NonlocalTerm

# Nonlocal terms are asked for again whenever a coefficient changes, and a kernel never does.
_contacts: WeakKeyDictionary[Population, NonlocalTerm] = WeakKeyDictionary()
_operators: WeakKeyDictionary[Population, dict[int, Operator]] = WeakKeyDictionary()


def contact_of(kernel: AnyKernel, nodes: Nodes, population: Population) -> Operator:
    """Collective. The convolution with a kernel, made once for the problem that has this population."""
    from fem_epi.kernels.contact import Contact

    if id(kernel) not in (made := _operators.setdefault(population, {})):
        made[id(kernel)] = Contact(kernel, nodes)
    return made[id(kernel)]


@dataclass(frozen=True, kw_only=True)
class KernelModel(Model):
    """A susceptible person meets K*I, or (K*I) / (K*W) under frequency mixing. Roads are ignored."""

    kernel: AnyKernel

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.kernel, Kernel | CustomKernel):
            raise InputError(
                f"model.kernel is {self.kernel!r:.60}. Give a shape and a scale, such as "
                '{ shape = "gaussian", scale = 1 }, or from Python a Kernel or a CustomKernel.'
            )

    def contacts(self, values: CoefficientValues, population: Population) -> NonlocalTerm:
        """Collective. What a susceptible person meets of the compartment I.

        Args:
            values: The coefficients at the nodes, at one time.
            population: The initial population, in people per area.
        """
        if population not in _contacts:
            contact = contact_of(self.kernel, values.field, population)
            if self.mixing == "frequency":
                people = contact.apply(population.weight)
                # A shifted kernel leaves places beside a wall that nobody reaches.
                scale = np.divide(1, people, out=np.zeros_like(people), where=people > 1e-300)
                _contacts[population] = NonlocalTerm("I", operator=contact, scale=scale)
            else:
                _contacts[population] = NonlocalTerm("I", operator=contact)
        return _contacts[population]
