"""Features of a formula that the mesh's nodes miss, or overweigh."""

import copy

import numpy as np

from fem_epi.errors import warn
from fem_epi.fem.coefficients import NodalCoefficient
from fem_epi.fem.sampling import PLACE, Sampler
from fem_epi.parallel import largest, smallest, total
from fem_epi.system.system import System

_POINTS = 200_000  # in all, unless that gives a cell fewer than _FEWEST
_FEWEST, _MOST = 4, 1000
_NOTICEABLE = 0.25  # of the coefficient's largest value, or of its integral above its least


def check_between_nodes(system: System) -> None:
    """Collective. Warn of each rate, given as a formula or a function of the place, that the nodes miss."""
    for coefficient in system.coefficients.of_medium.values():
        given, plain = (
            coefficient.spec.value,
            not any("x" in p.variables for p in coefficient.parameters.values()),
        )
        is_formula = isinstance(given, str) or (callable(given) and not hasattr(given, "switches"))
        by_place = coefficient.sampler.names & set(PLACE) and not coefficient.uses("age")
        if is_formula and plain and by_place and _is_missed(coefficient):
            warn(
                f"{coefficient.sampler.key} has a feature that is narrower than a cell, and the nodes "
                "miss it or overweigh it. R0, speeds and counts may be far off. Lower domain.size."
            )


def _is_missed(coefficient: NodalCoefficient) -> bool:
    nodes, spec, comm = coefficient.nodes, coefficient.spec, coefficient.nodes.comm
    dimension = nodes.mesh.topology.dim
    count = int(np.clip(_POINTS / total(comm, len(nodes.cells)), _FEWEST, _MOST))
    # A Kronecker sequence, folded into the triangle.
    shares = (np.arange(0.5, count)[:, None] * [1 / count, (5**0.5 - 1) / 2][:dimension]) % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    corners = nodes.dof_x[nodes.cells[:, : dimension + 1]]
    finer = copy.copy(nodes)
    finer.x = (corners[:, :1] + shares @ (corners[:, 1:] - corners[:, :1])).reshape(-1, corners.shape[2])
    finer.size = len(finer.x)
    try:
        sampler = Sampler(
            spec.value,
            finer,
            coefficient.sampler.key,
            spec.variables,
            signed=True,
            parameters=coefficient.parameters,
        )
        between = np.reshape(sampler(t=0.0), (len(corners), count))
    except (ValueError, IndexError):  # a function that works at the nodes alone
        return False
    at_nodes = nodes.spread(coefficient.sampler(t=0.0))[nodes.cells]
    beyond = np.maximum(between - at_nodes.max(axis=1)[:, None], at_nodes.min(axis=1)[:, None] - between)
    size, least = largest(comm, np.abs(at_nodes)), smallest(comm, at_nodes)
    seen = total(comm, nodes.cell_weights * (at_nodes - least))
    true = total(comm, nodes.cell_volumes * (between.mean(axis=1) - least))
    stands_out = largest(comm, at_nodes) - least > _NOTICEABLE * size
    return largest(comm, beyond) > _NOTICEABLE * size or (stands_out and true < (1 - 2 * _NOTICEABLE) * seen)
