"""The kernel and the response of the renewal equation, from formulas in the model's parameters."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.ages.kernel_ages import AgedKernel
from fem_epi.ages.response import without_cancellation
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError
from fem_epi.expressions import NUMPY, Expression
from fem_epi.fem.sampling import PLACE, Coefficient

STEPS = ("dx", "dy", "distance")
KERNEL_VARIABLES = ("age", "x", "y", *STEPS)


class Formula:
    """A formula that is evaluated away from the nodes, so its parameters must be numbers or formulas too.

    Attributes:
        parameters: All that it is built on, each after those that it uses.
        variables: Those that it uses, itself or through parameters.
    """

    def __init__(
        self,
        text: str,
        variables: Collection[str],
        parameters: Mapping[str, Coefficient],
        key: str,
        cure: str,
    ) -> None:
        self._own = Expression(text, [*variables, *parameters], key)
        self.parameters: dict[str, Expression] = {}

        def need(formula: Expression) -> None:
            for name in sorted(formula.names & parameters.keys() - self.parameters.keys()):
                value = parameters[name]
                if not isinstance(value, str | numbers.Real):
                    raise InputError(f"{key} uses {name}, which is neither a number nor a formula. {cure}")
                given = value if isinstance(value, str) else repr(float(value))
                inner = Expression(given, [*PLACE, "t", "age", *parameters], f"model.parameters.{name}")
                for variable in sorted(inner.names - {*variables, *parameters}):
                    raise InputError(f"{key} uses {name}, which depends on {variable}. {cure}")
                need(inner)
                self.parameters[name] = inner

        need(self._own)
        names = self._own.names.union(*(inner.names for inner in self.parameters.values()))
        self.variables = names - self.parameters.keys()

    def __call__(self, variables: Mapping[str, Any], factors: Mapping[str, float]) -> Any:
        """Its value, with the parameters times any `factors`."""
        values = dict(variables)
        for name, formula in self.parameters.items():
            values[name] = formula(values) * factors.get(name, 1.0)
        return self._own(values)

    @property
    def compared(self) -> set[str]:
        """The parameters that stand in a comparison, and so move a jump."""
        compared: set[str] = set()

        def apply(operation: str, *parts: Any) -> _Names:
            names = _Names(name for part in parts if isinstance(part, _Names) for name in part)
            compared.update(names if operation[0] in "<>" else ())
            return names

        for formula in (self._own, *self.parameters.values()):
            formula(
                {name: _Names([name]) for name in formula.names}, {op: partial(apply, op) for op in NUMPY}
            )
        return compared & self.parameters.keys()


class _Names(frozenset[str]):
    """What a part of a formula depends on."""

    def __neg__(self) -> _Names:
        return self


def kernel_formula(text: str, parameters: Mapping[str, Coefficient]) -> Formula:
    """Gamma as a checked formula."""
    cure = "Put what is mapped, or changes in time, into model.transmission."
    return Formula(text, KERNEL_VARIABLES, parameters, "model.kernel", cure)


def response_formula(text: str, parameters: Mapping[str, Coefficient]) -> Formula:
    """g as a checked formula."""
    return Formula(text, ("u",), parameters, "model.response", "Give it one value.")


def as_kernel(formula: Formula, domain: Domain, factors: Mapping[str, float]) -> AgedKernel:
    """Gamma(age, x, y). Like every formula of the medium, it repeats with a periodic cell."""
    for name in sorted(formula.variables & {"y", "dy"}) if domain.dimension == 1 else ():
        raise InputError(
            f"model.kernel uses {name}, but the domain is a line. The susceptible is at x, and the infector "
            "at x - dx."
        )

    def kernel(age: float, x: Floats, y: Floats) -> ArrayLike:
        steps = x - y
        variables: dict[str, Any] = {"age": age, **dict(zip(STEPS[:2], steps, strict=False))}
        if "distance" in formula.variables:
            variables["distance"] = np.sqrt((steps**2).sum(axis=0))
        if formula.variables & {"x", "y"}:
            variables |= zip("xy", domain.in_medium(x.T).T, strict=False)
        return np.asarray(formula(variables, factors))

    return kernel


def as_response(formula: Formula) -> Callable[[Floats], ArrayLike]:
    """g(u)."""
    return without_cancellation(lambda u: np.broadcast_to(formula({"u": u}, {}), u.shape))
