"""The equations of a profile U(z, x), with z = decay (normal.x - speed t) and U periodic in x.

Profiles are arrays (points along z, entries of a section), and hold the change from the state ahead.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fem_epi.analysis.waves.grid import Grid
from fem_epi.analysis.waves.section import Matrix, Section
from fem_epi.analysis.waves.steps import Steps
from fem_epi.arrays import Floats
from fem_epi.fem.sampling import Values
from fem_epi.solvers.shell import Map

type Slopes = list[dict[str, Values]]


class Flows:
    """What the flows do to a profile. `kernels` holds the action of each variable's kernel, if it has one."""

    def __init__(self, section: Section, kernels: Mapping[str, Map], count: int) -> None:
        self.section, self._kernels, self._shape = section, kernels, (count, section.line.size)
        self._reading = sparse.vstack([variable.matrix for variable in section.variables.values()], "csr")
        self._delivery = sparse.hstack(section.deliveries, "csr")
        self._ahead = self._read(np.tile(section.ahead, (count, 1)))
        self._at_rest = section.flows.amounts(section.given | self._ahead)

    def rates(self, profile: Floats) -> Floats:
        amounts = self.section.flows.amounts(self._values(profile))
        return self._delivered([now - before for now, before in zip(amounts, self._at_rest, strict=True)])

    def slopes(self, profile: Floats) -> Slopes:
        slopes = self.section.flows.partials(self._values(profile))
        return [
            {name: np.nan_to_num(slope, posinf=0.0) for name, slope in by_name.items()} for by_name in slopes
        ]

    def response(self, slopes: Slopes, change: Floats) -> Floats:
        """The part of the Jacobian's action that goes through kernels."""
        read = self._read(change)
        return self._delivered(
            [sum(s * read[n] for n, s in by_name.items() if n in self._kernels) for by_name in slopes]
        )

    def matrix(self, slopes: Slopes, kernels: Mapping[str, Matrix]) -> Matrix:
        """The Jacobian, with only those kernels that are given as matrices across the line."""
        section, along = self.section, sparse.eye_array(self._shape[0])
        matrix = sparse.csr_array((self._shape[0] * section.size,) * 2)
        for delivery, by_variable in zip(section.deliveries, slopes, strict=True):
            for name, slope in by_variable.items():
                variable = section.variables[name]
                if variable.kernel is None or name in kernels:
                    read = kernels[name] @ variable.matrix if variable.kernel else variable.matrix
                    factors = np.broadcast_to(slope * variable.scale, self._shape).reshape(-1, 1)
                    matrix += sparse.kron(along, delivery, "csr") @ (
                        sparse.kron(along, read, "csr") * factors
                    )
        return matrix

    def _values(self, profile: Floats) -> dict[str, Values]:
        read = {name: self._ahead[name] + part for name, part in self._read(profile).items()}
        return {**self.section.given, **read}

    def _read(self, profile: Floats) -> dict[str, Floats]:
        parts = (self._reading @ profile.T).reshape(-1, *self._shape[::-1])
        return {
            name: variable.scale * self._kernels.get(name, np.asarray)(part.T)
            for (name, variable), part in zip(self.section.variables.items(), parts, strict=True)
        }

    def _delivered(self, amounts: list[Values]) -> Floats:
        stacked = np.empty((len(amounts), *self._shape[::-1]))
        for part, amount in zip(stacked, amounts, strict=True):
            part.T[:] = amount
        return np.transpose(self._delivery @ stacked.reshape(-1, self._shape[0]))


class Equations:
    """rate U_z + movement + ageing + flows = 0, where `rate` is the decay times the speed.

    `mobility` scales how those who are not infected diffuse along z.
    """

    def __init__(
        self, section: Section, steps: Mapping[str, Steps], grid: Grid, rate: float, mobility: float
    ) -> None:
        self.grid, self.rate = grid, rate
        self.flows = Flows(section, {name: step.on(grid) for name, step in steps.items()}, grid.size)
        level, first, second = section.linear
        factors = np.where(section.is_infected, 1.0, mobility)[:, None]
        # Movement on exp(-s z) X is a polynomial in s, so s stands for minus the derivative.
        pairs = [
            (grid.derivative(1, upwind=True), rate * sparse.eye_array(section.size)),
            (sparse.eye_array(grid.size), level),
            (grid.derivative(1), -first * np.sqrt(factors)),
            (grid.derivative(2), second * factors),
        ]
        self._linear = sum(sparse.kron(along, across, "csr") for along, across in pairs)

    def residual(self, profile: Floats) -> Floats:
        return np.asarray(self._linear @ profile.ravel() + self.flows.rates(profile).ravel())

    def near(self, slopes: Slopes) -> Matrix:
        """The Jacobian without the kernels."""
        return self._linear + self.flows.matrix(slopes, {})
