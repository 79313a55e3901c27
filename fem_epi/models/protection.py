"""An epidemic among people who pass through a protected phase of a fixed length."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from ufl import Form, dot, grad

from fem_epi.ages.ageing import LEAVING, Ageing
from fem_epi.ages.phase import Phase
from fem_epi.ages.plan import AgePlan, summed_over_age
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.fem.population import Population
from fem_epi.fem.sampling import Coefficient, Sampler
from fem_epi.fem.symbols import Fields
from fem_epi.fem.weak_form import Measures
from fem_epi.models.components import Vector
from fem_epi.models.model import Model, coefficient
from fem_epi.models.protection_cells import protection_cells
from fem_epi.models.statement import Flow, NonlocalTerm, Transport, Unknown
from fem_epi.parallel import largest, smallest


@dataclass(frozen=True, kw_only=True)
class Protection(Model):
    """The susceptible are protected for a time tau, and then renew their protection or return.

        S_t = div(d_S grad S) - h S - N + (1 - alpha) p(tau),   N = beta S I / (1 + a I)
        I_t = div(d_I grad I - w I) + N - mu I
        R_t = div(d_R grad R) + mu I
        p_t + p_age = div(d_p grad p),   p(0) = h S + alpha p(tau),   P = int p d(age)

    Adimy, Chekroun and Kuniya (2022).

    Args:
        transmission: The rate of infection beta, in area / time; in 1 / time under frequency mixing.
        recovery: The rate of recovery mu, in 1 / time.
        saturation: The saturation a of the incidence: an area, or under frequency mixing a pure number.
            Default: 0.
        diffusion: The diffusion d_I of the infected, in area / time.
        susceptible_diffusion: The diffusion d_S of the susceptible, in area / time. Default: 0.
        protected_diffusion: The diffusion d_p of the protected, in area / time. Default: 0.
        recovered_diffusion: The diffusion d_R of the recovered, in area / time. Default: 0.
        drift: The velocity w that carries the infected, in length / time: [x, y], or [x] on a line.
            Default: none.
        protection_rate: The rate h at which the susceptible become protected, in 1 / time.
        protection_period: The time tau for which protection lasts.
        renewal_share: The share alpha, from 0 to 1, who renew their protection when it ends.
        parameters: Values by name, for any formula: numbers, formulas, maps or tables. Default: none.
        mixing: "density" (the default), or "frequency", under which infection goes by the infected share.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: Functions (u, v, on) that each return a further UFL form of the movement. Default: none.
    """

    transmission: Coefficient = coefficient()
    recovery: Coefficient = coefficient()
    saturation: Coefficient = coefficient(0.0)
    diffusion: Coefficient = coefficient()
    susceptible_diffusion: Coefficient = coefficient(0.0)
    protected_diffusion: Coefficient = coefficient(0.0)
    recovered_diffusion: Coefficient = coefficient(0.0)
    drift: Vector | None = coefficient(None, vector=True)
    protection_rate: Coefficient = coefficient()
    protection_period: Coefficient = coefficient()
    renewal_share: Coefficient = coefficient()

    def unknowns(self) -> Sequence[Unknown]:
        return Unknown("S"), Unknown("I", infected=True), Unknown("R"), Unknown("P")

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[Form | Transport]:
        yield self.susceptible_diffusion * dot(grad(u.S), grad(v.S)) * on.field
        yield Transport("I", self.diffusion, self.drift or ())
        yield self.recovered_diffusion * dot(grad(u.R), grad(v.R)) * on.field
        yield self.protected_diffusion * dot(grad(u.P), grad(v.P)) * on.field

    def flows(self, u: Fields) -> Iterator[Flow]:
        met = self.met(u.I, u)
        yield Flow("S", "I", self.transmission * u.S * met / (1 + self.saturation * met), new_infections=True)
        yield Flow("I", "R", self.recovery * u.I)
        yield Flow("S", "P", self.protection_rate * u.S)
        yield Flow("P", "P", self.renewal_share * u.leaving)
        yield Flow("P", "S", (1 - self.renewal_share) * u.leaving)

    def ageing(self, plan: AgePlan) -> Mapping[str, Ageing]:
        return {
            "P": Phase(plan, "P", plan.coefficients["protection_period"], partial(protection_cells, plan))
        }

    def nonlocal_terms(self, values: CoefficientValues, population: Population) -> Mapping[str, NonlocalTerm]:
        _check(values)
        return {"leaving": NonlocalTerm("P", by_age=LEAVING)}

    def start(self, given: Mapping[str, Sampler], values: CoefficientValues) -> dict[str, Floats | float]:
        """Unless it is given, p = h S / (1 - alpha) at every age, so that as many return as are protected.

        Args:
            given: The user's initial densities by compartment, in people per area.
            values: The coefficients at the nodes, at time 0.
        """
        _check(values)
        densities = super().start({name: density for name, density in given.items() if name != "P"}, values)
        period, share = values["protection_period"].values, values["renewal_share"].values
        if "P" in given:
            longest = largest(values.comm, period)
            if "age" in given["P"].names and not math.isclose(longest, smallest(values.comm, period)):
                raise InputError("initial.P can use age only if model.protection_period is even. Remove one.")
            return densities | {"P": summed_over_age(given["P"], longest)}
        if largest(values.comm, share) == 1:
            raise InputError(
                "model.renewal_share is 1, so nobody returns and P has no equilibrium. "
                "Lower it, or give initial.P."
            )
        entering = values["protection_rate"].values * densities.get("S", 0.0) / (1 - share)
        return densities | {"P": np.broadcast_to(period * entering, values.field.size)}


def _check(values: CoefficientValues) -> None:
    when = f" at time {values.time:g}" * (values.time > 0)
    if (share := largest(values.comm, values["renewal_share"].values)) > 1:
        raise InputError(f"model.renewal_share reaches {share:g}{when}. Keep it between 0 and 1.")
    if smallest(values.comm, values["protection_period"].values) <= 0:
        raise InputError(f"model.protection_period reaches 0{when}. Keep it above zero everywhere.")
