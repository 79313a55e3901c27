"""A user's own compartments and flows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ufl import Form, dot, grad

from fem_epi.errors import InputError, suggestion
from fem_epi.expressions import Expression
from fem_epi.fem.coefficients import CoefficientSpec
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.sampling import Coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.fem.weak_form import Measures
from fem_epi.models.flow_formulas import as_ufl, check_direction, tests_of_time, trial_values
from fem_epi.models.model import MAX_PARAMETERS, Model
from fem_epi.models.statement import Flow, Unknown, positive_part
from fem_epi.models.transitions import VARIABLES, Compartment, Road, Transition, check_name

LIMITS = {"compartments": 100, "parameters": MAX_PARAMETERS, "transitions": 1000}
_ROAD_KEYS = ("diffusion", "entry", "exit")


@dataclass(frozen=True, kw_only=True)
class Compartments(Model):
    """Any compartments X, of which some have travellers T on the roads.

    X_t = div(diffusion grad X) + flows into X - flows out of X
    T_t = (diffusion T_s)_s + entry X - exit T   along a road, and the field beside it loses entry X - exit T
    """

    compartments: Mapping[str, Compartment]
    infected: Sequence[str]
    transitions: Sequence[Transition]

    def __post_init__(self) -> None:
        self._check_parts()
        self._check_names()
        self._check_infected()
        for row, transition in enumerate(self.transitions):
            transition.check_ends(f"model.transitions[{row}]", self.compartments, self.infected)
        super().__post_init__()
        values = trial_values(self._used, self.parameters)
        for transition, formula in zip(self.transitions, self._formulas, strict=True):
            check_direction(formula, transition.source, values)

    def unknowns(self) -> Sequence[Unknown]:
        # Outbreaks go to the first infected unknown, so these keep the order of `infected`.
        infected = (name for name in self.infected if name in self.compartments)
        names = [next(infected) if name in self.infected else name for name in self.compartments]
        return [Unknown(name, infected=name in self.infected) for name in names] + [
            Unknown(road.name, place=ROADS, infected=home in self.infected)
            for home, road in self._roads.items()
        ]

    def coefficients(self) -> dict[str, CoefficientSpec]:
        found = {
            f"parameters.{name}": CoefficientSpec(value, signed=True, aliases=(name,))
            for name, value in self.parameters.items()
            if name in self._used
        }
        for name, compartment in self.compartments.items():
            found[f"compartments.{name}.diffusion"] = self._moving(compartment.diffusion, "diffusion")
        for name, road in self._roads.items():
            for key in _ROAD_KEYS:
                found[f"compartments.{name}.road.{key}"] = self._moving(getattr(road, key), f"road_{key}")
        for row, formula in enumerate(self._formulas):
            # No flow reads the tests: they tell the time stepper where a flow jumps.
            for text in (*sorted(formula.names & set(VARIABLES)), *tests_of_time(formula, self.parameters)):
                found[f"transitions[{row}].flow: {text}"] = CoefficientSpec(text, signed=True)
        return found

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[Form]:
        symbols = self.symbols
        for name in self.compartments:
            yield symbols[f"compartments.{name}.diffusion"] * dot(grad(u[name]), grad(v[name])) * on.field
        for home, road in self._roads.items():
            diffusion, entry, leaving = (symbols[f"compartments.{home}.road.{key}"] for key in _ROAD_KEYS)
            yield diffusion * dot(grad(u[road.name]), grad(v[road.name])) * on.road
            yield (entry * u[home] - leaving * u[road.name]) * (v[home] - v[road.name]) * on.road

    def flows(self, u: Fields) -> Iterator[Flow]:
        symbols, people = self.symbols, set(u.values())
        met = {name: positive_part(u[name]) for name in self.infected if name in u}
        for row, (transition, formula) in enumerate(zip(self.transitions, self._formulas, strict=True)):
            infects = transition.infects(self.infected)
            keys = {
                name: f"transitions[{row}].flow: {name}" if name in VARIABLES else f"parameters.{name}"
                for name in formula.names - u.keys()
            }
            values = {**u, **(met if infects else {}), **{name: symbols[key] for name, key in keys.items()}}
            counted = infects and transition.new_infections is not False
            yield Flow(transition.source, transition.target, as_ufl(formula, values, people), counted)

    @property
    def _roads(self) -> dict[str, Road]:
        return {name: each.road for name, each in self.compartments.items() if each.road is not None}

    @cached_property
    def _formulas(self) -> list[Expression]:
        names, travellers = [*self.compartments, *self.parameters], [r.name for r in self._roads.values()]
        return [
            transition.formula(f"model.transitions[{row}].flow", names, travellers)
            for row, transition in enumerate(self.transitions)
        ]

    @cached_property
    def _used(self) -> frozenset[str]:
        return frozenset().union(*(formula.names for formula in self._formulas))

    def _moving(self, value: Coefficient, kind: str) -> CoefficientSpec:
        """A coefficient of the movement. An intervention may call it by its kind, unless a parameter is."""
        aliases = () if kind in self.parameters else (kind,)
        return CoefficientSpec(value, place=FIELD if kind == "diffusion" else ROADS, aliases=aliases)

    def _check_parts(self) -> None:
        forms: dict[str, tuple[Any, type, str]] = {
            "compartments": (Mapping, Compartment, "a table of compartments by name"),
            "parameters": (Mapping, object, "a table of coefficients by name"),
            "transitions": (list | tuple, Transition, "a list of transitions"),
        }
        for key, (container, kind, form) in forms.items():
            given = getattr(self, key)
            entries = given.values() if isinstance(given, Mapping) else given
            if not isinstance(given, container) or not all(isinstance(each, kind) for each in entries):
                raise InputError(f"model.{key} must be {form}, not {given!r:.60}.")
            if len(given) > LIMITS[key]:
                raise InputError(f"model.{key} has {len(given):,} entries; the limit is {LIMITS[key]:,}.")
            object.__setattr__(self, key, dict(given) if container is Mapping else tuple(given))

    def _check_names(self) -> None:
        taken: set[str] = set()
        for name in self.compartments:
            taken.add(check_name(name, "model.compartments", taken, is_column=True))
        for home, road in self._roads.items():
            if not isinstance(road, Road):
                raise InputError(f"model.compartments.{home}.road must be a Road, not {road!r:.60}.")
            taken.add(check_name(road.name, f"model.compartments.{home}.road", taken, is_column=True))
        for name in self.parameters:
            taken.add(check_name(name, "model.parameters", taken, is_column=False))

    def _check_infected(self) -> None:
        if not isinstance(self.infected, list | tuple) or not self.infected:
            raise InputError('model.infected must list the infected compartments, as in ["E", "I"].')
        travellers = [road.name for home, road in self._roads.items() if home in self.infected]
        for row, name in enumerate(self.infected):
            if not isinstance(name, str) or name not in (*self.compartments, *travellers):
                raise InputError(
                    f"model.infected names {name!r:.60}, which is no compartment in the field. "
                    + suggestion(str(name), self.compartments)
                )
            if name in self.infected[:row]:
                raise InputError(f"model.infected names {name} twice. Remove one.")
        object.__setattr__(self, "infected", tuple(self.infected))
