"""The eigenfunctions of the growth rate: where an epidemic grows, and where control helps."""

from collections.abc import Sequence

import numpy as np

from fem_epi.analysis.drift_and_crowding import check_smearing
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.result import Answers
from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fem.places import FIELD
from fem_epi.parallel import largest, total

# How far an eigenfunction of height 1 may change within a cell before its eigenvalue is off by about 1%.
STEEPEST = {1: 0.25, 2: 0.75}


def describe_modes(parts: Sequence[Growth], answers: Answers) -> None:
    """Collective. Fill in the fields, to which each of the independent `parts` adds its own."""
    linear, system = parts[0].linearised, parts[0].linearised.system
    right, *adjoint = np.sum([_modes(part) for part in parts], axis=0)
    check_resolved(linear, right)
    for name, span in linear.spans.items():
        nodes = system.movement.nodes[name]
        answers.nodal[f"eigenfunction_{name}"] = nodes, right[span]
        if adjoint:
            answers.nodal[f"left_eigenfunction_{name}"] = nodes, adjoint[0][span]
    if adjoint:
        in_field = [span for name, span in linear.spans.items() if system.unknowns[name].place is FIELD]
        answers.nodal["sensitivity"] = system.field, np.sum([adjoint[1][span] for span in in_field], axis=0)


def check_resolved(linear: Linearised, vector: Floats) -> None:
    """Collective. Warn if a smooth eigenfunction is too steep for the cells."""
    check_smearing(linear, vector)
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


def _modes(growth: Growth) -> list[Floats]:
    """The right eigenfunction and any left one, of height 1; and their product, of integral 1."""
    linear, comm = growth.linearised, growth.comm
    right, left = growth.threshold[1].vector, growth.left_vector()
    power = np.concatenate([linear.system.movement.nodes[name].x @ growth.balance for name in linear.names])

    def unbalanced(vector: Floats, exponent: Floats) -> Floats:
        vector = vector * np.exp(exponent - largest(comm, exponent))
        return vector / (largest(comm, vector) or 1.0)

    if left is None:
        return [unbalanced(right, -power)]
    product = right * left / (total(comm, linear.weights * right * left) or 1.0)
    return [unbalanced(right, -power), unbalanced(left, power), product]
