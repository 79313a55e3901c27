"""Outbreaks as densities on the mesh."""

from collections.abc import Mapping

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import shortest
from fem_epi.errors import InputError, non_negative, positive, suggestion, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD
from fem_epi.fem.points import place_on_land
from fem_epi.fem.population import Population
from fem_epi.models.initial import Outbreak
from fem_epi.models.statement import Unknown
from fem_epi.parallel import smallest
from fem_epi.system.events import Introduction
from fem_epi.system.problem import Problem

# The largest cell size, in radii, at which the nodes still see a Gaussian's centre and width.
_RADII_PER_CELL = {1: 1.5, 2: 3.0}
# Cut at 8.6 radii, or a trace of the outbreak would lie on every island and grow there.
_TAIL = 1e-16


def introductions(
    problem: Problem, unknowns: Mapping[str, Unknown], field: Nodes, population: Population
) -> list[Introduction]:
    """Collective. The outbreaks as events, in order of time."""
    in_field = [name for name, unknown in unknowns.items() if unknown.place is FIELD]
    infected = [name for name in in_field if unknowns[name].infected]
    events = []
    for row, outbreak in enumerate(problem.initial.outbreaks):
        key = f"initial.outbreaks[{row}]"
        name = outbreak.compartment or (infected or in_field)[0]
        if name not in in_field:
            raise InputError(f"{key}.compartment cannot be {name!r}. {suggestion(str(name), in_field)}")
        if (time := problem.calendar.time_of(outbreak.time, f"{key}.time")) < 0:
            raise InputError(f"{key}.time lies {-time:g} before time 0. Start the run earlier.")
        # One species has no hosts to be spread among.
        hosts = np.ones(field.size) if infected == in_field else population.density
        density = _density(outbreak, field, hosts, key)
        events.append(Introduction(time, name, density, field.integrate(density)))
    return sorted(events, key=lambda event: event.time)


def _density(outbreak: Outbreak, nodes: Nodes, people: Floats, key: str) -> Floats:
    cases, radius = non_negative(f"{key}.cases", outbreak.cases), positive(f"{key}.radius", outbreak.radius)
    steps: Floats = nodes.x - place_on_land(nodes, outbreak.at, f"{key}.at")
    if nodes.domain.periodic:
        steps = shortest(steps, nodes.domain.periods)
    squares = (steps**2).sum(axis=1)
    nearest = smallest(nodes.comm, squares)
    # Measured from the nearest node, a narrow Gaussian cannot underflow everywhere.
    bell = np.exp((nearest - squares) / (2 * radius**2))
    for step, period in zip(steps.T, nodes.domain.periods if nodes.domain.periodic else (), strict=False):
        bell *= _images(step, period, radius)
    bell[bell < _TAIL] = 0
    shape = people * bell
    if not nodes.integrate(shape) > 0:
        raise InputError(f"{key} lies where nobody lives. Move it, widen its radius, or give initial.S.")
    size = nodes.integrate(bell * nodes.spacing) / nodes.integrate(bell)
    if size > _RADII_PER_CELL[nodes.degree] * radius:
        warn(
            f"{key}.radius is {radius:g}, which cells of size {size:.3g} do not resolve. "
            f"Widen it to {size / _RADII_PER_CELL[nodes.degree]:.2g}, or refine the mesh."
        )
    return shape * (cases / nodes.integrate(shape))


def _images(step: Floats, period: float, radius: float) -> Floats | float:
    """A Gaussian summed over all periods along one axis, relative to its nearest image."""
    if not period:
        return 1.0
    if radius > 2 * period:
        return np.exp(step**2 / (2 * radius**2))
    turns = range(-(reach := int(8 * radius / period) + 1), reach + 1)
    return sum(np.exp((step**2 - (step + turn * period) ** 2) / (2 * radius**2)) for turn in turns)
