"""An epidemic in which infectiousness depends on the time since infection."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from fem_epi.ages.ageing import INFECTIOUS, LEAVING, Ageing
from fem_epi.ages.exposure import Infectiousness
from fem_epi.ages.infection import Infection
from fem_epi.ages.life import OLDEST
from fem_epi.ages.plan import AgePlan, summed_over_age
from fem_epi.ages.rates import AgeRate
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, positive
from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.fem.population import Population
from fem_epi.fem.sampling import Coefficient, Sampler
from fem_epi.fem.symbols import Fields
from fem_epi.models.kernel_model import KernelModel
from fem_epi.models.model import coefficient
from fem_epi.models.statement import Flow, NonlocalTerm, Unknown


@dataclass(frozen=True, kw_only=True)
class InfectionAge(KernelModel):
    """The infected by their age of infection i. They recover at `max_age` at the latest.

        I_t + I_i = -gamma(i) I
        I(i = 0) = -S_t = S K*(int tau(i) I di)

    tau is `transmission`, at the place of the susceptible, times `infectivity`, at that of the infector.
    Faye, Roquejoffre and Zhang (2023).

    Args:
        transmission: The rate of infection, in area / time; in 1 / time under frequency mixing.
            It may depend on `age`.
        recovery: The rate of recovery gamma, in 1 / time. It may depend on `age`.
        infectivity: A factor on `transmission` with no unit, such as an `AgeTable`. Default: 1.
        max_age: The time since infection at which all have recovered. Default: none.
        kernel: The contact kernel K: a `Kernel` or a `CustomKernel`.
        parameters: Values by name, for any formula: numbers, formulas, maps or tables. Default: none.
        mixing: "density" (the default), or "frequency", under which infection goes by the infected share.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: Functions (u, v, on) that each return a further UFL form of the movement. Default: none.
    """

    transmission: Coefficient = coefficient(by_age=True)
    recovery: Coefficient = coefficient(by_age=True)
    infectivity: Coefficient = coefficient(1.0, by_age=True)
    max_age: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_age is not None and positive("model.max_age", self.max_age) > OLDEST:
            raise InputError(f"model.max_age is above {OLDEST:.3g}. Leave it out for an endless age.")

    def unknowns(self) -> Sequence[Unknown]:
        return Unknown("S"), Unknown("I", infected=True), Unknown("R")

    def ageing(self, plan: AgePlan) -> Mapping[str, Ageing]:
        return {"I": Infection(plan, "I", self._rates, self.max_age or math.inf)}

    def _rates(self, values: CoefficientValues) -> tuple[Infectiousness, AgeRate]:
        gamma = AgeRate(values, ["recovery"])
        return Infectiousness(values, "transmission", "infectivity", gamma, self.max_age or math.inf), gamma

    def nonlocal_terms(self, values: CoefficientValues, population: Population) -> Mapping[str, NonlocalTerm]:
        met, (tau, _) = self.contacts(values, population), self._rates(values)
        force = replace(met, by_age=INFECTIOUS, scale=met.scale * tau.strength())
        return {"force": force, "leaving": NonlocalTerm("I", by_age=LEAVING)}

    def flows(self, u: Fields) -> Iterator[Flow]:
        # No positive part: the ripples of the polynomials in age cancel, unless half of them are cut off.
        yield Flow("S", "I", u.S * u.force, new_infections=True)
        yield Flow("I", "R", u.leaving)

    def start(self, given: Mapping[str, Sampler], values: CoefficientValues) -> dict[str, Floats | float]:
        """An I that uses age is a density per unit of age, and any other starts at age 0.

        Args:
            given: The user's initial densities by compartment, in people per area.
            values: The coefficients at the nodes, at time 0.
        """
        densities = super().start({name: density for name, density in given.items() if name != "I"}, values)
        if "I" in given:
            densities["I"] = summed_over_age(given["I"], self.max_age or math.inf)
        return densities
