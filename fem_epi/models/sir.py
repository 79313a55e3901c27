"""Kermack and McKendrick's model, with diffusion."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ufl import Form, dot, grad

from fem_epi.fem.sampling import Coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.fem.weak_form import Measures
from fem_epi.models.components import Vector
from fem_epi.models.model import Model, coefficient
from fem_epi.models.statement import Flow, Transport, Unknown


@dataclass(frozen=True, kw_only=True)
class SIR(Model):
    """Susceptible, infected and recovered people in the field. Roads are ignored.

        S_t = div(d_S grad S) - beta S I
        I_t = div(d grad I - w I) + beta S I - alpha I
        R_t = alpha I

    Args:
        transmission: The rate of infection beta, in area / time; in 1 / time under frequency mixing.
        recovery: The rate of recovery alpha, in 1 / time.
        diffusion: The diffusion d of the infected, in area / time.
        susceptible_diffusion: The diffusion d_S of the susceptible, in area / time. Default: 0.
        drift: The velocity w that carries the infected, in length / time: [x, y], or [x] on a line.
            Default: none.
        parameters: Values by name, for any formula: numbers, formulas, maps or tables. Default: none.
        mixing: "density" (the default), or "frequency", under which infection goes by the infected share.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: Functions (u, v, on) that each return a further UFL form of the movement. Default: none.
    """

    transmission: Coefficient = coefficient()
    recovery: Coefficient = coefficient()
    diffusion: Coefficient = coefficient()
    susceptible_diffusion: Coefficient = coefficient(0.0)
    drift: Vector | None = coefficient(None, vector=True)

    def unknowns(self) -> Sequence[Unknown]:
        return Unknown("S"), Unknown("I", infected=True), Unknown("R")

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[Form | Transport]:
        yield self.susceptible_diffusion * dot(grad(u.S), grad(v.S)) * on.field
        yield Transport("I", self.diffusion, self.drift or ())

    def flows(self, u: Fields) -> Iterator[Flow]:
        yield Flow("S", "I", self.transmission * u.S * self.met(u.I, u), new_infections=True)
        yield Flow("I", "R", self.recovery * u.I)
