"""A user's own compartments and flows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ufl import Form

from fem_epi.errors import InputError, suggestion
from fem_epi.fem.coefficients import CoefficientSpec, CoefficientValues
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.population import Population
from fem_epi.fem.symbols import Fields
from fem_epi.fem.weak_form import Measures
from fem_epi.kernels.shapes import AnyKernel, CustomKernel, Kernel
from fem_epi.models.flow_formulas import check_direction, check_one_place, trial_values
from fem_epi.models.kernel_model import contact_of
from fem_epi.models.mobility import Mobility
from fem_epi.models.model import Model
from fem_epi.models.model_formulas import ModelFormula
from fem_epi.models.statement import Flow, NonlocalTerm, Transport, Unknown, positive_part
from fem_epi.models.transitions import Compartment, Road, Transition, Vocabulary, check_name

LIMITS = {"compartments": 100, "parameters": 1000, "transitions": 1000, "kernels": 20}


@dataclass(frozen=True, kw_only=True)
class Compartments(Model):
    """Any compartments X, of which some have travellers T on the roads.

        X_t = div(diffusion grad X - drift X) + flows into X - flows out of X
        T_t = (diffusion T_s - drift T)_s + entry X - exit T + flows into T - flows out of T

    The second holds along a road, and the field beside it loses entry X - exit T.

    Args:
        compartments: Each `Compartment` by its name, in the order of the results' columns.
        infected: The names of the infected ones. Outbreaks join the first. Their travellers are infected too.
        transitions: The flows between them, each a `Transition`.
        kernels: Kernels by name, for infection at a distance: `near(I)` in a flow is the kernel `near`
            convolved with I. Default: none.
        parameters: Values by name, for any formula: numbers, formulas, maps or tables. Default: none.
        mixing: "density" (the default), or "frequency", under which diffusion evens out shares of the
            population. Flows are taken as written under both.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: Functions (u, v, on) that each return a further UFL form of the movement. Default: none.
    """

    compartments: Mapping[str, Compartment]
    infected: Sequence[str]
    transitions: Sequence[Transition]
    kernels: Mapping[str, AnyKernel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_parts()
        self._check_names()
        self._check_infected()
        for row, transition in enumerate(self.transitions):
            transition.check_ends(f"model.transitions[{row}]", self._vocabulary.compartments, self._infected)
        super().__post_init__()
        values, travellers = trial_values(self._used, self.parameters), self._vocabulary.travellers
        for transition, formula in zip(self.transitions, self._formulas, strict=True):
            check_direction(formula.expression, transition.source, values)
            if formula.place is ROADS and not {transition.source, transition.target} & {*travellers}:
                check_one_place(formula.expression, travellers, values)
        for name in sorted(self.kernels.keys() - {kernel for kernel, _ in self._convolutions.values()}):
            raise InputError(
                f"model.kernels.{name} is used nowhere. Write {name}(I) in a flow, or remove it."
            )

    def caveats(self) -> Iterator[str]:
        """Shedding, or birth from the infected, is a new infection or not by convention."""
        counted = {
            row: transition
            for row, transition in enumerate(self.transitions)
            if transition.infects(self._infected) and transition.new_infections is not False
        }
        catching = any(transition.source for transition in counted.values())
        for row, transition in counted.items():
            parents = self._formulas[row].expression.names & {*self._infected}
            undecided = transition.source is None and transition.new_infections is None and len(counted) > 1
            if undecided and parents and (catching or transition.target not in parents):
                yield (
                    f"model.transitions[{row}] makes {transition.target} from nothing, and counts as new "
                    "infections, which changes both their number and R0. For shedding, give it "
                    "new_infections = false; for births of the infected, new_infections = true."
                )

    def unknowns(self) -> Sequence[Unknown]:
        # Outbreaks go to the first infected unknown, so these keep the order of `infected`.
        infected = (name for name in self.infected if name in self.compartments)
        names = [next(infected) if name in self.infected else name for name in self.compartments]
        return [
            *(
                Unknown(name, FIELD, name in self.infected, self.compartments[name].walls == "absorbing")
                for name in names
            ),
            *(
                Unknown(road.name, ROADS, home in self.infected, road.walls == "absorbing")
                for home, road in self._roads.items()
            ),
        ]

    def coefficients(self) -> dict[str, CoefficientSpec]:
        parts: list[Mobility | ModelFormula] = [*self._mobilities, *self._formulas]
        return {key: spec for part in parts for key, spec in part.coefficients().items()}

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[Form | Transport]:
        symbols = self.symbols
        for mobility in self._mobilities:
            if mobility.place is FIELD or on.road.measure is not None:
                yield mobility.transport(symbols, {**u, "N": on.population})
        for home, road in self._roads.items():
            entry, leaving = (symbols[f"compartments.{home}.road.{key}"] for key in ("entry", "exit"))
            yield (entry * u[home] - leaving * u[road.name]) * (v[home] - v[road.name]) * on.road

    def nonlocal_terms(self, values: CoefficientValues, population: Population) -> Mapping[str, NonlocalTerm]:
        return {
            call: NonlocalTerm(name, operator=contact_of(self.kernels[kernel], values.field, population))
            for call, (kernel, name) in self._convolutions.items()
        }

    def flows(self, u: Fields) -> Iterator[Flow]:
        symbols, people, infected = self.symbols, set(u.values()), self._infected
        distant = [call for call, (_, name) in self._convolutions.items() if name in infected]
        met = {name: positive_part(u[name]) for name in (*infected, *distant) if name in u}
        for transition, formula in zip(self.transitions, self._formulas, strict=True):
            if formula.place is FIELD or u.keys() >= {*self._vocabulary.travellers}:
                infects = transition.infects(infected)
                rate = formula.as_ufl(symbols, {**u, **(met if infects else {})}, people)
                counted = infects and transition.new_infections is not False
                yield Flow(transition.source, transition.target, rate, counted, formula.place)

    @property
    def _roads(self) -> dict[str, Road]:
        return {name: home.road for name, home in self.compartments.items() if home.road is not None}

    @property
    def _infected(self) -> list[str]:
        return [unknown.name for unknown in self.unknowns() if unknown.infected]

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        travellers = [road.name for road in self._roads.values()]
        return Vocabulary([*self.compartments], travellers, [*self.parameters], [*self.kernels])

    @cached_property
    def _mobilities(self) -> list[Mobility]:
        movers: list[tuple[str, str, Compartment | Road]] = [
            *((name, f"compartments.{name}", home) for name, home in self.compartments.items()),
            *((road.name, f"compartments.{name}.road", road) for name, road in self._roads.items()),
        ]
        return [Mobility(*mover, self._vocabulary, self.parameters) for mover in movers]

    @cached_property
    def _formulas(self) -> list[ModelFormula]:
        return [
            ModelFormula(
                *transition.formula(f"model.transitions[{row}].flow", self._vocabulary), self.parameters
            )
            for row, transition in enumerate(self.transitions)
        ]

    @cached_property
    def _used(self) -> frozenset[str]:
        return frozenset().union(*(formula.expression.names for formula in self._formulas))

    @cached_property
    def _convolutions(self) -> dict[str, tuple[str, str]]:
        """The kernel and the density of each call such as near(I)."""
        calls = {call: call.removesuffix(")").partition("(") for call in sorted(self._used) if "(" in call}
        return {call: (kernel, name) for call, (kernel, _, name) in calls.items()}

    def _check_parts(self) -> None:
        forms: dict[str, tuple[Any, Any, str]] = {
            "compartments": (Mapping, Compartment, "a table of compartments by name"),
            "parameters": (Mapping, object, "a table of coefficients by name"),
            "transitions": (list | tuple, Transition, "a list of transitions"),
            "kernels": (Mapping, Kernel | CustomKernel, "a table of kernels by name"),
        }
        for key, (container, kind, form) in forms.items():
            given = getattr(self, key)
            entries = given.values() if isinstance(given, Mapping) else given
            if not isinstance(given, container) or not all(isinstance(entry, kind) for entry in entries):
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
        for key in ("parameters", "kernels"):
            for name in getattr(self, key):
                taken.add(check_name(name, f"model.{key}", taken, is_column=False))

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
