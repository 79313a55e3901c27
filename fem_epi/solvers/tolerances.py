"""How large an error each entry of a state may have.

PETSc takes the root mean square of each error over its allowance. These allowances make that each
compartment's L2 error over its own L2 norm, so that a tiny seed is followed as closely as a large one.
A compartment is only ever compared with those that are counted in the same unit.
"""

import math

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.term import BORN, INFECTIONS, THROUGH_WALLS
from fem_epi.system.system import System
from fem_epi.system.units import same_unit

_ROAD_SHARE = 0.2  # empty roads are measured as if they held this share of the infected
_INFLOW_SHARE = 0.01  # of what a step brings in
_SMALLEST = 1e-280


class Tolerances:
    """The allowances for a system's errors."""

    def __init__(self, system: System) -> None:
        self._system, self._groups = system, same_unit(system)
        flows = system.flows.flows
        self._hosts = {name for flow in flows if flow.new_infections for name in (flow.source, flow.target)}
        self._spreads = {place: nodes.weights**-0.5 for place, nodes in system.coefficients.nodes.items()}
        self._size = 0

    def fill(
        self, allowed: Floats, state: Floats, tolerance: float, time: float, step: float, *, sharp: bool
    ) -> None:
        """Collective. Fill `allowed`, which may leave out the state's last blocks, for a step to `time`.

        What is empty, or meets a `sharp` change of the rates, is also measured against what flows in.
        """
        system, norms = self._system, self._norms(state)
        if sharp or not all(any(norms[name] for name in group) for group in self._groups):
            inflows = self._norms(system.rates(time, state, system.explicit_terms))
            norms = {name: max(norm, _INFLOW_SHARE * step * inflows[name]) for name, norm in norms.items()}
        self._size = self._size or system.comm.allreduce(len(allowed))
        floors, scale = self._floors(norms), tolerance / math.sqrt(self._size)
        for name, age_classes in system.layout.views(allowed).items():
            if nodes := system.layout[name].nodes:
                least = floors[name]
                if nodes.place is ROADS:
                    least *= _ROAD_SHARE * math.sqrt(system.field.extent / nodes.extent)
                    if norms[name]:
                        # Few travellers count for little in the totals, but are reported all the same.
                        least = min(least, max(4 * norms[name], least / 1000))
                # What holds nothing and gains nothing has no scale, and no error either.
                size = max(norms[name], least) or math.inf
                np.multiply(max(size, _SMALLEST) * scale, self._spreads[nodes.place], out=age_classes)

    def _floors(self, norms: dict[str, float]) -> dict[str, float]:
        """A compartment that starts empty is measured against the infected who will fill it."""
        unknowns, floors, everyone, hosts = self._system.unknowns, dict[str, float](), 0.0, 0.0
        for group in self._groups:
            in_field = [name for name in group if unknowns[name].place is FIELD]
            most = max((norms[name] for name in in_field), default=0.0)
            infected = max((norms[name] for name in in_field if unknowns[name].infected), default=0.0)
            floors |= dict.fromkeys(group, infected or 1e-6 * most)
            everyone, hosts = max(everyone, most), max(hosts, most if self._hosts & set(group) else 0.0)
        counts = {BORN: everyone, THROUGH_WALLS: everyone, INFECTIONS: hosts}
        return dict.fromkeys(norms, 0.0) | counts | floors

    def _norms(self, state: Floats) -> dict[str, float]:
        layout = self._system.layout
        blocks = layout.views(state)
        parts = [_log_norm(age_classes, layout[name].weights) for name, age_classes in blocks.items()]
        logs = np.logaddexp.reduce(2 * np.array(self._system.comm.allgather(parts))) / 2
        return dict(zip(blocks, np.exp(logs).tolist(), strict=True))


def _log_norm(age_classes: Floats, weights: Floats) -> float:
    """The logarithm of this rank's L2 norm, which a square would underflow for a tiny seed."""
    with np.errstate(all="ignore"):
        if 1e-150 < (plain := float((np.square(age_classes) @ weights).sum())) < math.inf:
            return math.log(plain) / 2
    if not (top := max(float(age_classes.max(initial=0)), -float(age_classes.min(initial=0)))):
        return -np.inf
    return math.log(top) + math.log(float(((age_classes / top) ** 2 @ weights).sum())) / 2
