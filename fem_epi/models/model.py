"""What every model shares. Stepping, thresholds, speeds and final states all derive from its statement."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import ufl

from fem_epi.ages.ageing import Ageing
from fem_epi.errors import InputError, positive, suggestion, warn
from fem_epi.fem.coefficients import CoefficientSpec
from fem_epi.fem.parameters import check_coefficients, with_parameters
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.sampling import Coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.models.components import components_of, drift_components
from fem_epi.models.statement import Flow, NonlocalTerm, Transport, Unknown, positive_part
from fem_epi.models.transitions import check_name

if TYPE_CHECKING:
    from fem_epi.ages.plan import AgePlan
    from fem_epi.arrays import Floats
    from fem_epi.fem.coefficients import Coefficients, CoefficientValues
    from fem_epi.fem.population import Population
    from fem_epi.fem.sampling import Sampler
    from fem_epi.fem.term import Term
    from fem_epi.fem.weak_form import Measures

MIXINGS = ("density", "frequency")
MAX_PARAMETERS = 1000


def coefficient(
    default: Any = MISSING,
    *,
    place: Place = FIELD,
    by_age: bool = False,
    vector: bool = False,
    on_road: bool = False,
) -> Any:
    """Declare a field of a model to be a coefficient: in `movement` and `flows` it is a UFL symbol.

    A `vector`, such as a drift, may be None or have any sign, and is there a tuple of symbols.
    `on_road=True` is the first release's spelling of `place=ROADS`.
    """
    place = ROADS if on_road else place
    metadata = {"vector": place} if vector else {"coefficient": {"place": place, "by_age": by_age}}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Model:
    """The weak form (u_t, v) + movement(u, v) = (flows in - flows out, v).

    Under frequency mixing, `movement` sees each density X as X N_ref / W, and `on.field` carries the
    weight W / N_ref. So one statement gives div(d grad X) and div(d W grad(X / W)).

    Args:
        mixing: "density" (the default), or "frequency", under which infection goes by the infected share.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: Functions (u, v, on) that each return a further bilinear UFL form of the movement.
            Default: none.
        parameters: Values by name, for any formula: numbers, formulas, maps or tables. Default: none.
    """

    mixing: str = "density"
    reference_density: float | None = None
    terms: Sequence[Callable[[Fields, Fields, Measures], ufl.Form]] = ()
    parameters: Mapping[str, Coefficient] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.mixing not in MIXINGS:
            raise InputError(
                f"model.mixing cannot be {self.mixing!r}. {suggestion(str(self.mixing), MIXINGS)}"
            )
        if self.reference_density is not None:
            positive("model.reference_density", self.reference_density)
            if self.mixing != "frequency":
                raise InputError(
                    'model.reference_density needs mixing = "frequency". Set that, or remove it.'
                )
        if callable(self.terms) or not all(map(callable, self.terms)):
            raise InputError("model.terms must be a list of functions (u, v, on) that return UFL forms.")
        self._check_parameters()
        check_coefficients(self.linked_coefficients())

    def _check_parameters(self) -> None:
        if not isinstance(given := self.parameters, Mapping):
            raise InputError(f"model.parameters must be a table of coefficients by name, not {given!r:.60}.")
        if len(given) > MAX_PARAMETERS:
            raise InputError(f"model.parameters has {len(given):,} entries; the limit is {MAX_PARAMETERS:,}.")
        object.__setattr__(self, "parameters", dict(given))
        # An intervention on a name that both have would scale twice.
        keys = self.coefficients()
        for name in given:
            check_name(name, "model.parameters", keys, is_column=False)

    def unknowns(self) -> Sequence[Unknown]:
        """The compartments, in the order of the results' columns."""
        raise NotImplementedError

    def coefficients(self) -> dict[str, CoefficientSpec]:
        """The coefficients, by their keys."""
        specs = {}
        for declared in fields(self):
            name, value = declared.name, getattr(self, declared.name)
            if "coefficient" in declared.metadata:
                specs[name] = CoefficientSpec(value, **declared.metadata["coefficient"])
            elif place := declared.metadata.get("vector"):
                aliases = () if name in self.parameters else (name,)
                for key, component in drift_components(name, value).items():
                    specs[key] = CoefficientSpec(component, place, signed=True, aliases=aliases)
        return specs

    def linked_coefficients(self, **others: CoefficientSpec) -> dict[str, CoefficientSpec]:
        """The coefficients and any `others`, each after the parameters that its formula needs.

        Args:
            **others: Further coefficients by key, which may use the parameters too. Default: none.
        """
        return with_parameters(self.coefficients() | others, self.parameters)

    def warn_of_unused(self, specs: Mapping[str, CoefficientSpec]) -> None:
        """Warn of each parameter that is not among these linked coefficients.

        Args:
            specs: What `linked_coefficients` returned.
        """
        for name in sorted(self.parameters.keys() - {spec.parameter for spec in specs.values()}):
            warn(f"model.parameters.{name} is used nowhere, so it changes nothing.")

    def caveats(self) -> Iterator[str]:
        """Warnings about the statement itself, which go with every result."""
        yield from ()

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[ufl.Form | Transport]:
        """Bilinear terms, and the transport of single compartments. They are stepped implicitly.

        Args:
            u: The UFL symbols of the compartments.
            v: Their test functions.
            on: The measures `on.field` and `on.road`, and the position `on.x`.
        """
        yield from ()

    def flows(self, u: Fields) -> Iterator[Flow]:
        """The transitions between the compartments.

        Args:
            u: The UFL symbols of the compartments, the nonlocal terms and the population `N`.
        """
        raise NotImplementedError

    def nonlocal_terms(self, values: CoefficientValues, population: Population) -> Mapping[str, NonlocalTerm]:
        """Integrals over space or age for the flows to use. Asked again when `values` change.

        Args:
            values: The coefficients at the nodes, at one time.
            population: The initial population, in people per area.
        """
        return {}

    def readings(self, values: CoefficientValues, population: Population) -> Mapping[str, NonlocalTerm]:
        """The first release's name for `nonlocal_terms`, which a subclass may override in its place.

        Args:
            values: The coefficients at the nodes, at one time.
            population: The initial population, in people per area.
        """
        return self.nonlocal_terms(values, population)

    def extra_terms(self, coefficients: Coefficients, population: Population) -> Iterable[Term]:
        """Terms that are neither a weak form nor a flow. They are stepped explicitly.

        Args:
            coefficients: The coefficients at the nodes, as functions of time.
            population: The initial population, in people per area.
        """
        return ()

    def terms_with_ages(
        self, coefficients: Coefficients, population: Population, ageing: Mapping[str, Ageing]
    ) -> Iterable[Term]:
        """Further terms like `extra_terms`, which need the age classes that `ageing` has laid out.

        Args:
            coefficients: The coefficients at the nodes, as functions of time.
            population: The initial population, in people per area.
            ageing: What `ageing` returned.
        """
        return ()

    def ageing(self, plan: AgePlan) -> Mapping[str, Ageing]:
        """The compartments that have an age.

        Args:
            plan: All that decides the cells in age: the coefficients, the start and the tolerance.
        """
        return {}

    def start(self, given: Mapping[str, Sampler], values: CoefficientValues) -> dict[str, Floats | float]:
        """The initial densities, summed over age, from those given. One that is left out is zero.

        Args:
            given: The user's initial densities by compartment, in people per area.
            values: The coefficients at the nodes, at time 0.
        """
        for name, sampler in given.items():
            if "age" in sampler.names:
                raise InputError(f"initial.{name} uses age, which {name} does not have. Remove it.")
        return {name: sampler() for name, sampler in given.items()}

    def met(self, infected: Any, u: Fields) -> Any:
        """What a susceptible person meets: the density of the infected, or their prevalence.

        Args:
            infected: A UFL expression for the density of the infected, in people per area.
            u: The UFL symbols of the compartments, the nonlocal terms and the population `N`.
        """
        return positive_part(infected) / u.N if self.mixing == "frequency" else positive_part(infected)

    def bound(self, symbols: Mapping[str, Any]) -> Self:
        """A copy whose coefficients are these UFL symbols. They are also in its `symbols`, by key.

        Args:
            symbols: A UFL symbol for each coefficient, by its key.
        """
        other = copy.copy(self)
        vars(other).update(
            {key: symbols[key] for key in symbols.keys() & vars(self).keys()}, _symbols=symbols
        )
        drifts = [declared.name for declared in fields(self) if "vector" in declared.metadata]
        vars(other).update({name: components_of(symbols, name) for name in drifts})
        return other

    @property
    def symbols(self) -> Mapping[str, Any]:
        """In `movement` and `flows`, the symbol of each coefficient."""
        return dict(vars(self)["_symbols"])
