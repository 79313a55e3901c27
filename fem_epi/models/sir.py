"""Kermack and McKendrick's model, with diffusion."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ufl import Form, dot, grad

from fem_epi.fem.sampling import Coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.fem.weak_form import Measures
from fem_epi.models.model import Model, coefficient
from fem_epi.models.statement import Flow, Unknown


@dataclass(frozen=True, kw_only=True)
class SIR(Model):
    """Susceptible, infected and recovered people in the field. Roads are ignored.

    S_t = div(d_S grad S) - beta S I
    I_t = div(d grad I) + beta S I - alpha I
    R_t = alpha I
    """

    transmission: Coefficient = coefficient()  # beta: area / time, or 1 / time under frequency mixing
    recovery: Coefficient = coefficient()  # alpha, 1 / time
    diffusion: Coefficient = coefficient()  # d, area / time
    susceptible_diffusion: Coefficient = coefficient(0.0)  # d_S, area / time

    def unknowns(self) -> Sequence[Unknown]:
        return Unknown("S"), Unknown("I", infected=True), Unknown("R")

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[Form]:
        yield self.susceptible_diffusion * dot(grad(u.S), grad(v.S)) * on.field
        yield self.diffusion * dot(grad(u.I), grad(v.I)) * on.field

    def flows(self, u: Fields) -> Iterator[Flow]:
        yield Flow("S", "I", self.transmission * u.S * self.met(u.I, u), new_infections=True)
        yield Flow("I", "R", self.recovery * u.I)
