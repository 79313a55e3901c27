"""The state at time 0, from the densities that a user gives and those that the model derives."""

from collections.abc import Mapping

import numpy as np

from fem_epi.ages.ageing import Ageing
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import Coefficients
from fem_epi.fem.layout import Layout
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.sampling import Sampler
from fem_epi.models.initial import Start
from fem_epi.models.statement import Unknown
from fem_epi.system.problem import Problem


def initial_sampler(problem: Problem, name: str, nodes: Nodes, *, folded: bool) -> Sampler:
    """Collective. A compartment's initial density, with its own parameters that no intervention scales."""
    specs = problem.initial_specs([name])
    spec = specs.pop(key := f"initial.{name}")
    own = Coefficients(
        problem.domain,
        problem.solver.degree,
        specs,
        with_roads=nodes.place is ROADS,
        calendar=problem.calendar,
        regions=problem.regions,
    )
    parameters = {parameter: own[inner] for parameter, inner in spec.parameters.items()}
    for parameter in (parameter for parameter in parameters if parameters[parameter].by_cell is not None):
        raise InputError(f"{key} uses {parameter}, which goes by road class. Only a rate can.")
    return Sampler(spec.value, nodes, key, ("age",), folded=folded, parameters=parameters)


class InitialState:
    """The densities at time 0, before any outbreak.

    `given` holds the user's densities, and `people` the parts of the population. It is collective."""

    def __init__(self, problem: Problem, unknowns: Mapping[str, Unknown], coefficients: Coefficients) -> None:
        # A repeated cell repeats its population, but not the infected: they are one outbreak.
        self.given = {
            name: initial_sampler(problem, name, nodes, folded=not unknowns[name].infected)
            for name in problem.initial.densities
            if (nodes := coefficients.nodes.get(unknowns[name].place))
        }
        self._densities: Mapping[str, Start]
        if computed := problem.initial.computed(coefficients):
            self._densities, self.people = computed[0], [computed[1]]
            return
        self._densities = densities = problem.model.start(self.given, coefficients.at(0.0))
        in_field = [density for name, density in densities.items() if unknowns[name].place is FIELD]
        self.people = [np.atleast_2d(density).sum(axis=0) for density in in_field]

    def state(self, layout: Layout, ageing: Mapping[str, Ageing]) -> Floats:
        """The densities as a state, spread over age where a compartment has one."""
        state = np.zeros(layout.size)
        blocks = layout.views(state)
        for name, values in self._densities.items():
            if callable(values):
                blocks[name][:] = values(ageing[name])
            else:
                needs_ages = name in ageing and np.ndim(values) < 2
                blocks[name][:] = ageing[name].start(values) if needs_ages else values
        return state
