"""The rates that have an elasticity, under the names that interventions use."""

from __future__ import annotations

import math

import numpy as np

from fem_epi.adjoint.differentiable import keys_that_move_a_jump
from fem_epi.adjoint.gradient import Gradient, with_parameters
from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.system.system import System
from fem_epi.travel.network import scale_key


class Rates:
    """The rates that have an elasticity, by name.

    A name may stand for several coefficients, as `diffusion` does for every compartment's.

    Attributes:
        keys: The coefficients to differentiate by.
        on_roads: The keys of each name, as far as they act on the roads.
    """

    def __init__(self, system: System) -> None:
        self._system, coefficients = system, system.coefficients
        called = {
            name: [key for key in keys if key in coefficients and not coefficients[key].vanishes]
            for name, keys in coefficients.names.items()
        }
        # A key with dots is listed only where no plain name says the same. One with a space is internal.
        plain = [[], *(keys for name, keys in called.items() if "." not in name)]
        self._called = {
            name: keys
            for name, keys in called.items()
            if " " not in name and ("." not in name or keys not in plain)
        }
        jumping = keys_that_move_a_jump(system)
        self._undefined = [name for name, keys in self._called.items() if jumping.intersection(keys)]
        settling = {key for term in system.integral_terms for key in term.settling_keys}
        for name in self._undefined:
            warn(
                f"{name} stands in a comparison, so changing it moves a jump, and it gets no elasticity. "
                "Compare two runs, or write the switch with tanh."
                if settling.isdisjoint(self._called[name])
                else f"{name} stands in model.forcing, in model.response or in a comparison in model.kernel, "
                "so it gets no elasticity. Compare two runs."
            )
        defined = {name: keys for name, keys in self._called.items() if name not in self._undefined}
        self.keys = list(dict.fromkeys(key for keys in defined.values() for key in keys))
        self._in_field, self.on_roads = (self._acting(defined, place) for place in (FIELD, ROADS))

    def elasticities(
        self, gradient: Gradient
    ) -> tuple[dict[str, float], dict[str, Floats], dict[str, Floats]]:
        """Collective. Each name's elasticity; its part at each node; and that at each road cell's dofs."""
        totals = {
            name: math.nan if name in self._undefined else float(sum(map(gradient.total, keys)))
            for name, keys in self._called.items()
        }
        in_field = {name: np.sum([*map(gradient.in_field, keys)], 0) for name, keys in self._in_field.items()}
        on_roads = {name: np.sum([*map(gradient.on_roads, keys)], 0) for name, keys in self.on_roads.items()}
        return totals, in_field, on_roads

    def _acting(self, called: dict[str, list[str]], place: Place) -> dict[str, list[str]]:
        """Travel joins distant places, so what scales it has no map."""
        coefficients = self._system.coefficients
        scales = [coefficients[scale_key(row)] for row in range(len(self._system.problem.travel))]
        unmapped = {inner for scale in scales for inner in with_parameters(scale)}
        there = {
            name: [key for key in keys if coefficients[key].nodes.place is place]
            for name, keys in called.items()
            if unmapped.isdisjoint(coefficients[key] for key in keys)
        }
        return {name: keys for name, keys in there.items() if keys}
