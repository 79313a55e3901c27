"""Kendall's model, in a medium that may vary from place to place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.fem.population import Population
from fem_epi.fem.sampling import Coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.models.kernel_model import KernelModel
from fem_epi.models.model import coefficient
from fem_epi.models.statement import Flow, NonlocalTerm, Unknown, positive_part


@dataclass(frozen=True, kw_only=True)
class KernelSIR(KernelModel):
    """SIR with infection at a distance.

        S_t = -alpha(x) S K*I
        I_t = alpha(x) S K*I - mu(x) I
        R_t = mu(x) I

    Ducasse (2021).

    Args:
        transmission: The rate of infection alpha, in area / time; in 1 / time under frequency mixing.
        recovery: The rate of recovery mu, in 1 / time.
        kernel: The contact kernel K: a `Kernel` or a `CustomKernel`.
        parameters: Values by name, for any formula: numbers, formulas, maps or tables. Default: none.
        mixing: "density" (the default), or "frequency", under which infection goes by the infected share.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: Functions (u, v, on) that each return a further UFL form of the movement. Default: none.
    """

    transmission: Coefficient = coefficient()
    recovery: Coefficient = coefficient()

    def unknowns(self) -> Sequence[Unknown]:
        return Unknown("S"), Unknown("I", infected=True), Unknown("R")

    def nonlocal_terms(self, values: CoefficientValues, population: Population) -> Mapping[str, NonlocalTerm]:
        return {"contacts": self.contacts(values, population)}

    def flows(self, u: Fields) -> Iterator[Flow]:
        yield Flow("S", "I", self.transmission * u.S * positive_part(u.contacts), new_infections=True)
        yield Flow("I", "R", self.recovery * u.I)
