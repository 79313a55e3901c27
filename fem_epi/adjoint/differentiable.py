"""What the adjoint cannot differentiate, found before any step is taken."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from ufl import as_ufl, classes
from ufl.algorithms import extract_coefficients
from ufl.corealg.traversal import unique_pre_traversal

from fem_epi.adjoint.gradient import with_parameters
from fem_epi.adjoint.scheme import outcome_terms
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, warn
from fem_epi.expressions import NUMPY, Expression
from fem_epi.fem.coefficients import NodalCoefficient
from fem_epi.fem.sampling import PLACE
from fem_epi.fem.term import Term, add_transposes
from fem_epi.models.statement import positive_part
from fem_epi.parallel import total
from fem_epi.solvers.steppers import Stepper, chosen_stepper
from fem_epi.system.events import Event
from fem_epi.system.system import System

_STEP, _AGREEMENT = 1e-6, 1e-4


def check_differentiable(system: System, end: float) -> None:
    """Collective. Refuse another stepper, a flow that jumps with the state, and a wrong or no transpose."""
    if chosen_stepper(fixed=system.solver.step is not None) != Stepper():
        raise InputError(
            "solver.petsc chooses another time stepper, and only the default one has an adjoint. Leave out "
            "the options that start with -ts."
        )
    for subject, symbol in _comparisons(system):
        if symbol not in ("N", *(f"model.{key}" for key in system.coefficients)):
            raise InputError(
                f"model: {subject} switches on a comparison with {symbol}, and a jump has no derivative. "
                "Write it with min, max or tanh."
            )
    random = np.random.default_rng(system.comm.rank)
    state, direction, weights = random.uniform(0.5, 1, (3, system.layout.size))
    density = system.field.integrate(system.population.density) / system.field.extent or 1.0
    trial = _Trial(system, density * state, density * direction, weights)
    for term in outcome_terms(system):
        trial.check_term(term, end / 2)
    for event in {type(event): event for event in system.events(end) if event.changes}.values():
        trial.check_event(event)


def warn_of_corners(system: System) -> None:
    """A slope that jumps within a step is integrated only to first order, and no step's error shows it."""
    for flows in system.flow_terms:
        densities = {flows.symbols[name] for name in flows.variables}
        for flow in (flow for flow in flows.flows if _has_corner(flow.rate, densities)):
            warn(
                f"model: {flow.label} has a corner, from min, max or abs. Where the run passes it, the "
                "elasticities may be off by 10% or more. Measure that with solver.verify, and lower "
                "solver.tolerance or smooth the corner with tanh."
            )


def _has_corner(expression: Any, densities: set[Any]) -> bool:
    """Densities stay positive, so their positive parts have none."""
    smooth = {positive_part(density) for density in densities}
    return any(
        isinstance(node, classes.MinValue | classes.MaxValue | classes.Abs)
        and node not in smooth
        and not densities.isdisjoint(extract_coefficients(node))
        for node in unique_pre_traversal(as_ufl(expression))
    )


def keys_that_move_a_jump(system: System) -> set[str]:
    """The coefficients that stand in a comparison, as `start` does in t > start, or are used by one."""
    coefficients = system.coefficients
    names = (symbol for _, symbol in _comparisons(system))
    compared = [coefficients[key] for name in names if (key := name.removeprefix("model.")) in coefficients]
    compared += [
        inner for coefficient in coefficients.values() for inner in _compared_parameters(coefficient)
    ]
    compared += [coefficients[key] for term in system.integral_terms for key in term.settling_keys]
    reached = {inner for coefficient in compared for inner in with_parameters(coefficient)}
    return {key for key, coefficient in coefficients.items() if coefficient in reached}


class _Names(frozenset[str]):
    """What a part of a formula depends on, and on which of those through a factor abs()."""

    absolute: frozenset[str] = frozenset()

    def __neg__(self) -> _Names:
        return self


def _compared_parameters(coefficient: NodalCoefficient) -> list[NodalCoefficient]:
    if not coefficient.parameters:
        return []
    formula = Expression(coefficient.spec.value, [*PLACE, "t", "age", *coefficient.parameters], "")
    compared: set[str] = set()

    def apply(operation: str, *parts: _Names | float) -> _Names:
        named = [part for part in parts if isinstance(part, _Names)]
        names = _Names(name for part in named for name in part)
        if operation in ("abs", "*", "/"):
            names.absolute = names if operation == "abs" else frozenset().union(*(p.absolute for p in named))
        if operation == "/" and len(named) == 2:  # u / abs(u) is a sign
            compared.update(named[0] & named[1] & names.absolute)
        compared.update(names if operation[0] in "<>" else ())
        return names

    formula({name: _Names([name]) for name in formula.names}, {name: partial(apply, name) for name in NUMPY})
    return [parameter for name, parameter in coefficient.parameters.items() if name in compared]


def _comparisons(system: System) -> Iterator[tuple[str, str]]:
    """Each flow or diffusion that may jump, with the name of a symbol on which it does."""
    for flows in system.flow_terms:
        for flow in flows.flows:
            yield from ((flow.label, name) for name in _compared(flow.rate, flows.symbols))
    symbols = system.movement.symbols
    named = {**symbols.u, **{f"model.{key}": symbol for key, symbol in symbols.coefficients.items()}}
    for statement in (transport.statement for transport in system.movement.transports):
        for entry in statement.diffusion if isinstance(statement.diffusion, tuple) else [statement.diffusion]:
            yield from (
                (f"the diffusion of {statement.compartment}", name) for name in _compared(entry, named)
            )


def _compared(expression: Any, named: Mapping[str, Any]) -> list[str]:
    symbols = set()
    for node in unique_pre_traversal(as_ufl(expression)):
        if isinstance(node, classes.Conditional):
            condition, *branches = node.ufl_operands
            # A test for equality guards a division, and a choice between the compared sides is min or max.
            if not (isinstance(condition, classes.EQ) or set(branches) == set(condition.ufl_operands)):
                symbols.update(extract_coefficients(condition))
        elif isinstance(node, classes.Division):
            symbols.update(symbol for sign in _signs(node) for symbol in extract_coefficients(sign))
    return [name for name, symbol in named.items() if symbol in symbols]


def _signs(quotient: Any) -> list[Any]:
    """Each u that stands in it as u / abs(u) or abs(u) / u."""
    above, below = map(_factors, quotient.ufl_operands)
    return [
        factor.ufl_operands[0]
        for one, other in ((above, below), (below, above))
        for factor in one
        if isinstance(factor, classes.Abs) and factor.ufl_operands[0] in other
    ]


def _factors(expression: Any) -> set[Any]:
    if isinstance(expression, classes.Product):
        return {factor for operand in expression.ufl_operands for factor in _factors(operand)}
    return {expression}


class _Trial:
    """Compares a transpose with a central difference, at one state and in one direction."""

    def __init__(self, system: System, state: Floats, direction: Floats, weights: Floats) -> None:
        self._system, self._state, self._direction, self._weights = system, state, direction, weights

    def check_term(self, term: Term, time: float) -> None:
        system, views = self._system, self._system.layout.views

        def transposed() -> Floats:
            image = np.zeros_like(self._weights)
            add_transposes(system.linearise(time, self._state, [term]), views(self._weights), views(image))
            return image

        self._check(term.key, lambda state: system.rates(time, state, [term]), transposed)

    def check_event(self, event: Event) -> None:
        def changed(values: Floats, change: Callable[..., None]) -> Floats:
            change(self._system.layout.views(values))
            return values

        self._check(
            f"the event {type(event).__name__} at time {event.time:g}",
            lambda state: changed(state, event.apply),
            lambda: changed(self._weights.copy(), event.apply_transpose),
        )

    def _check(
        self, name: str, forward: Callable[[Floats], Floats], transposed: Callable[[], Floats]
    ) -> None:
        comm = self._system.comm
        above, below = (forward(self._state + side * _STEP * self._direction) for side in (1, -1))
        expected = self._weights * (above - below) / (2 * _STEP)
        try:
            computed = total(comm, transposed() * self._direction)
        except NotImplementedError:
            computed = np.nan
        slack = total(comm, _AGREEMENT * np.abs(expected) + 1e-14 / _STEP * np.abs(above))
        if not abs(computed - total(comm, expected)) <= slack:
            raise InputError(
                f"model: {name} cannot be differentiated, since its transposed Jacobian is missing or "
                "disagrees with a finite difference. Mend its linearise or apply_transpose."
            )
