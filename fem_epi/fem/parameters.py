"""Named values that a model's formulas may use, and which of them each coefficient needs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from fem_epi.errors import InputError
from fem_epi.expressions import Expression
from fem_epi.fem.coefficients import CoefficientSpec
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.sampling import PLACE, Coefficient, check_coefficient

MAX_CHAIN = 50  # parameters that each use the next
MAX_USES = 2000  # in one parameter, if all that it uses were written out


def parameter_key(name: str, place: Place = FIELD) -> str:
    """A parameter's key among the coefficients. It has another on the roads, whose nodes differ."""
    return f"parameters.{name}" + " on the roads" * (place is ROADS)


def with_parameters(
    specs: Mapping[str, CoefficientSpec], parameters: Mapping[str, Coefficient]
) -> dict[str, CoefficientSpec]:
    """The coefficients, each after the parameters that it needs. Those are coefficients too.

    `specs` may hold a parameter already, under its `parameter_key`, if a flow reads it directly.
    """
    uses = _dependencies(parameters)
    linked: dict[str, CoefficientSpec] = {}

    def need(name: str, place: Place) -> str:
        if (key := parameter_key(name, place)) not in linked:
            linked[key] = CoefficientSpec(
                parameters[name],
                place,
                by_age=True,
                signed=True,
                aliases=(name, parameter_key(name)),
                label=f"model.parameters.{name}",
                parameter=name,
                parameters={inner: need(inner, place) for inner in uses[name]},
            )
        return key

    direct = {parameter_key(name, place): name for name in parameters for place in (FIELD, ROADS)}
    for key, spec in specs.items():
        if key in direct:
            linked[key] = replace(linked[need(direct[key], spec.place)], by_age=spec.by_age)
        else:
            names = _names(spec.value, parameters, spec.variables, spec.label or f"model.{key}")
            linked[key] = replace(spec, parameters={name: need(name, spec.place) for name in names})
    return linked


def check_coefficients(specs: Mapping[str, CoefficientSpec]) -> None:
    """Refuse what is wrong on any domain. `specs` are as `with_parameters` gives them."""
    constants: dict[str, float | None] = {}
    for key, spec in specs.items():
        known = {name: constants[inner] for name, inner in spec.parameters.items()}
        label = spec.label or f"model.{key}"
        constants[key] = check_coefficient(spec.value, label, spec.variables, signed=spec.signed, known=known)


def _names(
    value: Coefficient, parameters: Collection[str], variables: Collection[str], key: str
) -> list[str]:
    if not isinstance(value, str):
        return []
    used = Expression(value, dict.fromkeys([*PLACE, *variables, *parameters]), key).names
    return sorted(name for name in used if name in parameters)


def _dependencies(parameters: Mapping[str, Coefficient]) -> dict[str, list[str]]:
    """The parameters that each one's formula names."""
    uses = {
        name: _names(value, parameters, ("t", "age"), f"model.parameters.{name}")
        for name, value in parameters.items()
    }
    depths: dict[str, int] = {}
    sizes: dict[str, int] = {}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"model.parameters.{cycle[0]} is defined by itself: {' uses '.join(cycle[:12])}. "
            "Give one of them a value of its own."
        ) from None
    for name in order:
        depths[name] = 1 + max((depths[inner] for inner in uses[name]), default=0)
        sizes[name] = 1 + sum(sizes[inner] for inner in uses[name])
        if depths[name] > MAX_CHAIN or sizes[name] > MAX_USES:
            raise InputError(
                f"model.parameters.{name} is built on parameters {depths[name]} deep, with {sizes[name]:,} "
                f"uses in all; the limits are {MAX_CHAIN} and {MAX_USES:,}. Merge some."
            )
    return uses
