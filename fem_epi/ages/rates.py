"""A rate that depends on age, as weights on cells."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fem_epi.ages.life import breaks_of
from fem_epi.arrays import Floats
from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.fem.sampling import PLACE
from fem_epi.parallel import Comm


class AgeRate:
    """A product of coefficients at one time. Values are arrays (ages, 1 or nodes). Collective."""

    def __init__(self, values: CoefficientValues, keys: Sequence[str]) -> None:
        self._values, self._parts = values, [values[key] for key in keys]
        self._aged = [part.coefficient for part in self._parts if part.coefficient.uses("age")]
        self.key = (self._aged[0] if self._aged else self._parts[0].coefficient).sampler.key

    @property
    def version(self) -> int:
        return sum(part.version for part in self._parts)

    @property
    def shape_version(self) -> list[float]:
        """Two that have the same have the same `shape`. It follows the time and the parameters."""
        time = self._values.time
        versions = [inner.at(time).version for part in self._aged for inner in part.parameters.values()]
        return [time if any(part.uses("t") for part in self._aged) else 0.0, *versions]

    @property
    def uneven(self) -> bool:
        """Whether it may vary in space."""
        return any(
            part.coefficient.sampler.names & set(PLACE) or np.ndim(part.values) or np.ndim(part.factor)
            for part in self._parts
        )

    @property
    def comm(self) -> Comm:
        """The ranks among which its values differ. Integrals over age take thousands of small reductions."""
        return self._values.comm if self.uneven else MPI.COMM_SELF

    def breaks(self, max_age: float) -> list[float]:
        return [age for part in self._aged for age in breaks_of(part.sampler.switches, max_age)]

    def shape(self, ages: Floats) -> Floats:
        """The factor that depends on age."""
        parts = (part.sampler.over_ages(ages, t=self._values.time) for part in self._aged)
        return math.prod(parts, start=np.ones((len(ages), 1)))

    def level(self) -> Floats:
        """The factor that does not, with the interventions."""
        parts = (part.factor if part.coefficient.uses("age") else part.values for part in self._parts)
        return np.asarray(math.prod(parts, start=np.ones(1)))

    def __call__(self, ages: Floats) -> Floats:
        return self.shape(ages) * self.level()


class AgeClassRate:
    """A rate in each age class: `matrix` times its values at `ages`, then those at the cohorts' ages."""

    def __init__(self, rate: AgeRate, ages: Floats, matrix: Floats, cohorts: int) -> None:
        self._ages, self._matrix, self._cohorts = ages, matrix, cohorts
        self._shape, self._version = matrix @ rate.shape(ages), rate.version
        self._shape_version = rate.shape_version
        self._values = self._scaled(rate)

    def _scaled(self, rate: AgeRate) -> Floats:
        values = self._shape * rate.level()
        return np.pad(values, ((0, self._cohorts), (0, 0)))

    def __call__(self, rate: AgeRate, cohort_values: Floats | float) -> Floats:
        """Collective. For `rate` at its time, an array that the next call may overwrite."""
        if self._version != rate.version:
            self._version = rate.version
            if self._shape_version != (version := rate.shape_version):
                self._shape, self._shape_version = self._matrix @ rate.shape(self._ages), version
            self._values = self._scaled(rate)
        self._values[len(self._shape) :] = cohort_values
        return self._values


def greatest(comm: Comm, values: Floats) -> Floats:
    """Collective. The largest of each row, over the nodes of all ranks."""
    maxima = values.max(axis=1, initial=-np.inf)
    comm.Allreduce(MPI.IN_PLACE, maxima, MPI.MAX)
    return np.asarray(maxima)
