"""The initial population, by which frequency mixing divides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.sampling import Values

WEIGHT_FLOOR = 1e-3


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
        return cls(density, reference or mean)

    @property
    def weight(self) -> Floats:
        """W under frequency mixing, and N otherwise. Only W has a floor: empty land transmits nothing."""
        return np.maximum(self.density, WEIGHT_FLOOR * self.reference) if self.reference else self.density

    @property
    def relative(self) -> Values:
        """W / N_ref, or 1 under density mixing. Movement evens out a density divided by this."""
        return self.weight / self.reference if self.reference else 1.0
