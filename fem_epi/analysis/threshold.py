"""Whether an epidemic takes off, on each island, and where it grows."""

import math

import numpy as np

from fem_epi.analysis.disease_free import settled, without_infected
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.pieces import MOST_PIECES, ranked_pieces
from fem_epi.analysis.pushing import check_pulled
from fem_epi.analysis.result import Answers, Piece
from fem_epi.arrays import Floats, Mask
from fem_epi.errors import NotApplicable, warn
from fem_epi.fem.nodes import traced
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.parallel import largest, total
from fem_epi.system.system import System

# How far an eigenfunction of height 1 may change within a cell before its eigenvalue is off by about 1%.
STEEPEST = {1: 0.25, 2: 0.75}


def threshold(system: System, found: Answers, *, roads: bool) -> Growth:
    """Collective. Fill in R0, the growth rate and the state without disease to which they belong."""
    for coefficient in system.coefficients.values():
        if coefficient.uses("t") or coefficient.is_switched:
            raise NotApplicable(
                f"No threshold, speeds or final state: {coefficient.sampler.key} changes in time. "
                "Analyse each phase with constant rates, or simulate."
            )
    start, field = without_infected(system), system.field
    linear = Linearised(system, settled(system, start), roads=roads)
    densities = system.layout.densities(linear.state)
    healthy = [name for name, each in system.unknowns.items() if not (each.infected or each.place is ROADS)]
    found.disease_free = {name: field.integrate(densities[name]) / field.extent for name in healthy}
    check_pulled(linear)
    growth = Growth(linear)
    found.R0, mode = growth.threshold
    found.growth_rate, found.eps = mode.value, growth.principal.eps
    if math.isinf(found.R0):
        found.notes.append("R0 is infinite: somewhere the infected never stop infecting.")
    if linear.state is not start:
        found.nodal |= {f"disease_free_{name}": (field, densities[name]) for name in healthy}
        at_first = Growth(linear.at(start)).reproduction().value
        if not math.isclose(at_first, found.R0, rel_tol=1e-6):
            found.notes.append(
                "The initial state is not at rest. The answers are for the state in which it settles without "
                f"infection; at time 0 itself, R0 is {at_first:.4g}."
            )
    return growth


def describe_modes(growth: Growth, found: Answers) -> None:
    """Collective. Fill in each island's threshold, and the eigenfunctions of the growth rate."""
    linear, system = growth.linearised, growth.linearised.system
    field, road = system.field, system.road
    labels, count = ranked_pieces(field, system.population.density)
    parts = [growth]
    if count > 1:
        on_road = traced(field, road, labels.astype(float))[road.dofs] if road else None
        rows = np.concatenate(
            [on_road if system.unknowns[name].place is ROADS else labels for name in linear.names]
        )
        alone = [growth.alone(rows == piece) for piece in range(min(count, MOST_PIECES))]
        found.pieces = [_piece(each, labels == piece) for piece, each in enumerate(alone)]
        if count > MOST_PIECES:
            found.notes.append(
                f"The last piece listed stands for the {count - MOST_PIECES + 1} least populous."
            )
        if system.problem.travel:
            found.notes.append(
                "Each piece's own figures count those who travel off it as lost, and nobody as arriving."
            )
        parts = parts if linear.matrix_free else alone
    right, left, product = np.sum([_modes(each) for each in parts], axis=0)
    check_resolved(linear, right)
    in_field = [name for name in linear.names if system.unknowns[name].place is FIELD]
    for name, span in linear.spans.items():
        nodes = system.movement.nodes[name]
        found.nodal[f"eigenfunction_{name}"] = nodes, right[span]
        found.nodal[f"left_eigenfunction_{name}"] = nodes, left[span]
    found.nodal["sensitivity"] = field, np.sum([product[linear.spans[name]] for name in in_field], axis=0)


def check_resolved(linear: Linearised, vector: Floats) -> None:
    """Collective. Warn if a smooth eigenfunction is too steep for the cells."""
    field = linear.system.field
    moving = {block.test for block in linear.system.movement.blocks if block.nodes.place is FIELD}
    for name in (name for name in linear.names if name in moving):
        values = vector[linear.spans[name]]
        steepest = largest(linear.comm, np.ptp(field.spread(values)[field.cells], axis=1))
        if steepest > STEEPEST[field.degree] * largest(linear.comm, values):
            warn(
                "domain.size is too coarse for the eigenfunction, which changes by most of its height within "
                "one cell, so rates and speeds may be off by 1% or more. Refine the mesh."
            )


def _piece(growth: Growth, inside: Mask) -> Piece:
    system = growth.linearised.system
    field, frame = system.field, system.domain.frame
    area = field.integrate(1.0 * inside)
    centre = np.array([field.integrate(inside * x) for x in field.x.T]) / area
    centre = frame.to_lonlat(centre[None])[0] if frame else centre
    people = field.integrate(inside * system.population.density)
    return Piece(people, area, centre.tolist(), growth.threshold[0], growth.threshold[1].value)


def _modes(growth: Growth) -> tuple[Floats, Floats, Floats]:
    """The right and left eigenfunctions with a height of 1, and their product with an integral of 1."""
    linear = growth.linearised
    right, left = growth.threshold[1].vector, growth.growth(left=True).vector
    product = right * left / (total(linear.comm, linear.weights * right * left) or 1.0)
    power = np.concatenate([linear.system.movement.nodes[name].x @ growth.balance for name in linear.names])
    right = right * np.exp(-power - largest(linear.comm, -power))
    left = left * np.exp(power - largest(linear.comm, power))
    return right / (largest(linear.comm, right) or 1.0), left / (largest(linear.comm, left) or 1.0), product
