"""The renewal equation of Diekmann and Thieme, in a medium that may vary from place to place."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import ufl
from numpy.typing import ArrayLike

from fem_epi.ages.ageing import Ageing
from fem_epi.ages.cells import Cells
from fem_epi.ages.kernel_ages import AgedKernel, KernelAges, kernel_sampler
from fem_epi.ages.past import Past
from fem_epi.ages.plan import AgePlan
from fem_epi.ages.renewal_term import RenewalTerm
from fem_epi.ages.response import NOT_CONCAVE, Response, infected_share
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, positive
from fem_epi.expressions import Expression
from fem_epi.fem.coefficients import Coefficients, CoefficientSpec, CoefficientValues, NodalCoefficient
from fem_epi.fem.parameters import parameter_key
from fem_epi.fem.population import Population
from fem_epi.fem.sampling import PLACE, Coefficient, Sampler, check_coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.fem.term import Term
from fem_epi.models.model import Model, coefficient
from fem_epi.models.renewal_force import RenewalForce, factors_at
from fem_epi.models.renewal_formulas import (
    STEPS,
    Formula,
    as_kernel,
    as_response,
    kernel_formula,
    response_formula,
)
from fem_epi.models.statement import Flow, Unknown
from fem_epi.parallel import largest, on_root


@dataclass(frozen=True, kw_only=True)
class Renewal(Model):
    """The general renewal equation, for the strength of infection u. In an SIR model u is -log(S / S0).

        u(t, x) = int_0^t int Gamma(age, x, y) S0(y) g(u(t - age, y)) dy d(age) + f(t, x)
        S = S0 (1 - g(u))

    A case counts in I by the share of its infectiousness that is still to come, and in R by the rest.
    Ducasse (2021).

    Args:
        kernel: Gamma >= 0, the force of infection at x from one case at y, in 1 / time; under frequency
            mixing per area too. A formula in `age`, the place `x`, `y` and the step to it, `dx`, `dy` and
            `distance`. Or a function of the age and two arrays of shape (dimension, n), which returns n
            values.
        reach: The distance beyond which the kernel is left out, a length.
        max_age: The time since infection beyond which it is left out.
        forcing: f >= 0, a pure number that may depend on the place and on `t`. Default: 0.
        response: g, with g(0) = 0: a formula in `u`, or a function of an array. Default: 1 - exp(-u).
        transmission: A pure factor on the kernel, at the place and the time of infection. Default: 1.
        age_step: The width of the youngest cells in age, a time. Default: `solver.age_step`, or else it
            follows from the kernel and the tolerance.
        parameters: Values by name, for any formula. Those of the kernel and the response must be numbers or
            formulas. Default: none.
        mixing: "density" (the default), or "frequency", under which the force of infection is divided by the
            mean population that the kernel reaches.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: It must be empty, which is the default: nobody moves in this model.
    """

    kernel: AgedKernel | str
    reach: float
    max_age: float
    forcing: Coefficient = 0.0
    response: Callable[[Floats], ArrayLike] | str = infected_share
    transmission: Coefficient = coefficient(1.0)
    age_step: float | None = None

    def __post_init__(self) -> None:
        for key, form in (("kernel", "Gamma(age, x, y)"), ("response", "g(u)")):
            if not (callable(given := getattr(self, key)) or isinstance(given, str)):
                raise InputError(f"model.{key} is {given!r:.60}. Give a formula or a function {form}.")
        for key in ("reach", "max_age", "age_step")[: 2 if self.age_step is None else 3]:
            positive(f"model.{key}", getattr(self, key))
        super().__post_init__()
        for name in sorted({"u", *STEPS} & self.parameters.keys()):
            raise InputError(f"model.parameters: the name '{name}' is reserved in formulas. Choose another.")
        check_coefficient(self.forcing, "model.forcing", ("t",), known=dict.fromkeys(self.parameters))
        self.respond(np.zeros(1))

    def unknowns(self) -> Sequence[Unknown]:
        return Unknown("S"), Unknown("I", infected=True), Unknown("R"), Unknown("u", counts_people=False)

    def linked_coefficients(self, **others: CoefficientSpec) -> dict[str, CoefficientSpec]:
        used = (name for key in ("kernel", "response", "forcing") for name in self._parameters_of(key))
        direct = {parameter_key(name): CoefficientSpec(self.parameters[name], by_age=True) for name in used}
        return super().linked_coefficients(**direct, **others)

    def flows(self, u: Fields) -> Iterator[Flow]:
        """Who becomes what. How many do so is up to the `RenewalTerm`.

        Args:
            u: The UFL symbols of the compartments, the nonlocal terms and the population `N`.
        """
        yield Flow("S", "I", ufl.zero(), new_infections=True)
        yield Flow("I", "R", ufl.zero())

    def start(self, given: Mapping[str, Sampler], values: CoefficientValues) -> dict[str, Floats | float]:
        """S0 is 1 unless it is given. Those in I start at age 0.

        Args:
            given: The user's initial densities by compartment, in people per area.
            values: The coefficients at the nodes, at time 0.
        """
        if "u" in given:
            raise InputError("initial.u cannot be given: u starts at model.forcing. Set that, or initial.I.")
        return {"S": 1.0} | super().start(given, values)

    def ageing(self, plan: AgePlan) -> Mapping[str, Ageing]:
        nodes = plan.coefficients.field
        factors = factors_at(self._used("kernel", plan.coefficients), 0.0)
        sample = kernel_sampler(self._kernel(nodes.domain, dict(factors)), nodes, self.reach, self.max_age)
        profile = cache(lambda: KernelAges(sample, self.max_age))
        generation = on_root(nodes.comm, lambda: profile().youngest_width(0.0))
        gains = plan.through_time(
            lambda values: largest(nodes.comm, values["transmission"].values * plan.crowding),
            lambda _: generation,
        )

        def past() -> Past:
            ages = profile()
            usual = ages.youngest_width(self.linear * max(gains)) * np.clip(plan.reach / 1.5, 0.25, 1)
            cells = Cells(plan.halved(ages.coarse(self.age_step or plan.step or usual)))
            return Past(cells, ages.remaining(cells.ages))

        return {"I": on_root(nodes.comm, past)}

    def terms_with_ages(
        self, coefficients: Coefficients, population: Population, ageing: Mapping[str, Ageing]
    ) -> Iterable[Term]:
        past, field = ageing["I"], coefficients.field
        assert isinstance(past, Past)
        in_kernel, in_response, in_forcing = (
            self._used(key, coefficients) for key in ("kernel", "response", "forcing")
        )
        fixed = [(name, "response") for name, parameter in in_response.items() if parameter.is_scaled]
        fixed += [(name, "forcing") for name, parameter in in_forcing.items() if parameter.is_switched]
        for name, key in fixed:
            raise InputError(
                f"interventions: model.{key} uses {name}, so multiplying it would change the infections that "
                "have happened already. Multiply transmission, or a parameter of the kernel alone."
            )
        jumping = self._formulas["kernel"].compared if "kernel" in self._formulas else ()
        kernel = partial(self._kernel, field.domain)
        keys = {name: parameter_key(name) for name in in_forcing}
        self.check_rounding()
        yield RenewalTerm(
            past=past,
            force=RenewalForce(kernel, self.reach, in_kernel, past, coefficients, population),
            response=self._response,
            forcing=coefficients.add("forcing", CoefficientSpec(self.forcing, seeds=True, parameters=keys)),
            susceptible=population.density,
            settling_keys=[parameter_key(name) for name in (*in_response, *in_forcing, *jumping)],
        )

    def respond(self, u: Floats) -> Floats:
        """The response g.

        Args:
            u: An array of strengths of infection, which are pure numbers.
        """
        return self._response(u)

    def slope(self, u: Floats) -> Floats:
        """The derivative of the response.

        Args:
            u: An array of strengths of infection, which are pure numbers.
        """
        return self._response.slope(u)

    @property
    def linear(self) -> float:
        """g'(0)."""
        return self._response.gain

    def check_hypotheses(self) -> None:
        """Refuse a response for which the linearisation at zero does not decide."""
        if not self._response.is_concave:
            raise InputError(NOT_CONCAVE)

    def check_rounding(self) -> None:
        """Warn of a response that is lost where u is tiny."""
        self._response.check_rounding()

    @cached_property
    def _formulas(self) -> dict[str, Formula]:
        readers = {"kernel": kernel_formula, "response": response_formula}
        texts = {key: text for key in readers if isinstance(text := getattr(self, key), str)}
        return {key: readers[key](text, self.parameters) for key, text in texts.items()}

    @cached_property
    def _response(self) -> Response:
        return Response(self.response if callable(self.response) else as_response(self._formulas["response"]))

    def _kernel(self, domain: Domain, factors: Mapping[str, float]) -> AgedKernel:
        return self.kernel if callable(self.kernel) else as_kernel(self._formulas["kernel"], domain, factors)

    def _parameters_of(self, key: str) -> list[str]:
        if key in self._formulas:
            return list(self._formulas[key].parameters)
        if not isinstance(text := getattr(self, key), str):
            return []
        names = Expression(text, [*PLACE, "t", *self.parameters], f"model.{key}").names
        return sorted(names & self.parameters.keys())

    def _used(self, key: str, coefficients: Coefficients) -> dict[str, NodalCoefficient]:
        return {name: coefficients[parameter_key(name)] for name in self._parameters_of(key)}
