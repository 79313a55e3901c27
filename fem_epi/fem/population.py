"""The initial population, by which frequency mixing divides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Mask
from fem_epi.errors import InputError, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.sampling import Values

WEIGHT_FLOOR = 1e-3
_EMPTY = 1e-6  # of the floor: less is the far tail of a town, and no population of its own
_LAND_SHARE, _PEOPLE_SHARE = 0.25, 0.005  # under the floor, beyond which it is reported


@dataclass(frozen=True, eq=False)
class Population:
    """The initial density N, and the weight W by which frequency mixing divides."""

    density: Floats
    reference: float | None  # N_ref; None under density mixing

    @classmethod
    def of(
        cls, densities: Sequence[Values], nodes: Nodes, mixing: str, reference: float | None
    ) -> Population:
        """Collective. From the field's compartments before any outbreak."""
        density = np.asarray(sum(densities, np.zeros(nodes.size)))
        if mixing == "density":
            return cls(density, None)
        if not (mean := nodes.integrate(density) / nodes.extent) > 0:
            raise InputError(
                "initial.S is zero everywhere, and frequency mixing divides by it. Give a population."
            )
        population = cls(density, reference or mean)
        sparse = 1.0 * population.is_sparse
        land, people = (nodes.integrate(part) / nodes.extent for part in (sparse, sparse * density / mean))
        if land > _LAND_SHARE or people > _PEOPLE_SHARE:
            where = f"on {land:.0%} of the land, with {100 * people:.2g}% of the people"
            population.warn_of_floor(where, mean * people / land)
        return population

    @property
    def is_sparse(self) -> Mask:
        """Where people live under the floor of W, which weakens transmission by the factor N / W."""
        return (self.density < self.weight) & (self.density > _EMPTY * self.weight)

    def warn_of_floor(self, where: str, density: float) -> None:
        """Say that the floor changes the result `where` the population has about this `density`."""
        lower = float(f"{abs(density) / WEIGHT_FLOOR / 10:.0e}")
        warn(
            f"model.reference_density is {self.reference:.3g}, and frequency mixing weakens transmission "
            f"where the density is under a thousandth of that: {where}. If the epidemic is to spread there, "
            f"lower it to {lower:g}, and raise any rate of entry to the roads by the same factor."
        )

    @property
    def weight(self) -> Floats:
        """W under frequency mixing, and N otherwise. Only W has a floor: empty land transmits nothing."""
        return np.maximum(self.density, WEIGHT_FLOOR * self.reference) if self.reference else self.density

    @property
    def relative(self) -> Values:
        """W / N_ref, or 1 under density mixing. Movement evens out a density divided by this."""
        return self.weight / self.reference if self.reference else 1.0
