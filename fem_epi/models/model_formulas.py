"""A formula in the compartments, such as a flow, with the coefficients that it reads."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from fem_epi.expressions import Expression
from fem_epi.fem.coefficients import CoefficientSpec
from fem_epi.fem.parameters import parameter_key
from fem_epi.fem.places import Place
from fem_epi.fem.sampling import Coefficient
from fem_epi.models.flow_formulas import as_ufl, tests_of_time
from fem_epi.models.transitions import VARIABLES


@dataclass(frozen=True)
class ModelFormula:
    """An `expression` that is evaluated in a `place`, and may use the model's `parameters`."""

    expression: Expression
    place: Place
    parameters: Mapping[str, Coefficient]

    def coefficients(self) -> dict[str, CoefficientSpec]:
        """The parameters, coordinates and time that it uses, by their keys."""
        names = sorted(self.expression.names)
        specs = {
            self._key(name): CoefficientSpec(self.parameters[name], self.place, signed=True, aliases=(name,))
            for name in names
            if name in self.parameters
        }
        # Nothing reads the tests: they tell the time stepper where the formula jumps.
        tests = tests_of_time(self.expression, self.parameters)
        for text in (*(name for name in names if name in VARIABLES), *tests):
            specs[self._key(text)] = CoefficientSpec(text, self.place, signed=True)
        return specs

    def as_ufl(
        self, coefficients: Mapping[str, Any], densities: Mapping[str, Any], people: Collection[Any]
    ) -> Any:
        """It in the symbols of the coefficients and the densities. A quotient by `people` may be 0 / 0."""
        named = {name: coefficients[self._key(name)] for name in self.expression.names - densities.keys()}
        return as_ufl(self.expression, {**densities, **named}, people)

    def _key(self, name: str) -> str:
        if name in self.parameters:
            return parameter_key(name, self.place)
        return f"{self.expression.key.removeprefix('model.')}: {name}"
