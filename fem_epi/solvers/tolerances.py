"""How large an error each entry of a state may have.

PETSc takes the root mean square of each error over its allowance. These allowances make that each
compartment's L2 error over its own L2 norm, so that a tiny seed is followed as closely as a large one.
"""

import math

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.term import BORN, INFECTIONS
from fem_epi.system.system import System

_ROAD_SHARE = 0.2  # empty roads are measured as if they held this share of the infected


def allow_errors(system: System, state: Floats, tolerance: float, allowed: Floats) -> None:
    """Collective. Fill `allowed`, which may leave out the state's last blocks."""
    layout = system.layout
    blocks = layout.views(state)
    parts = [_log_norm(age_classes, layout[name].weights) for name, age_classes in blocks.items()]
    gathered = np.array(system.comm.allgather([*parts, len(allowed)]))
    norms = dict(zip(blocks, np.exp(np.logaddexp.reduce(2 * gathered[:, :-1]) / 2), strict=True))
    scale = tolerance / math.sqrt(gathered[:, -1].sum())
    in_field = [name for name, unknown in system.unknowns.items() if unknown.place is FIELD]
    everyone = max(norms[name] for name in in_field) or 1.0
    # A compartment that starts empty is measured against the infected who will fill it.
    floor = max((norms[name] for name in in_field if system.unknowns[name].infected), default=0.0)
    floor = max(floor or 1e-6 * everyone, 1e-280)
    for name, age_classes in layout.views(allowed).items():
        if nodes := layout[name].nodes:
            least = everyone if name in (INFECTIONS, BORN) else floor
            if nodes.place is ROADS:
                least *= _ROAD_SHARE * math.sqrt(system.field.extent / nodes.extent)
                if norms[name]:
                    # Few travellers count for little in the totals, but are reported all the same.
                    least = min(least, max(4 * norms[name], least / 1000))
            age_classes[:] = max(norms[name], least) * scale / np.sqrt(nodes.weights)


def _log_norm(age_classes: Floats, weights: Floats) -> float:
    """The logarithm of this rank's L2 norm, which a square would underflow for a tiny seed."""
    if not (top := max(float(age_classes.max(initial=0)), -float(age_classes.min(initial=0)))):
        return -np.inf
    return math.log(top) + math.log(float(((age_classes / top) ** 2 @ weights).sum())) / 2
