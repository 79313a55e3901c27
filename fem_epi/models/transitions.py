"""The parts from which a user builds a model."""

import keyword
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fem_epi.errors import InputError, finite, suggestion
from fem_epi.expressions import FUNCTIONS, Expression
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.sampling import PLACE, Coefficient
from fem_epi.models.components import Matrix, Vector
from fem_epi.models.flow_formulas import check_depth

MAX_NAME = 40
VARIABLES = (*PLACE, "t")
WALLS = ("reflecting", "absorbing")
_IN_FORMULAS = ("N", *VARIABLES, "age", "pi", *FUNCTIONS)
_DERIVED = ("infections", "arrival_time", "peak_time", "attack_rate")
_IN_RESULTS = ("time", "date", "probe", "region", "name", "z", "outbreaks", *_DERIVED)


@dataclass(frozen=True)
class Road:
    """A compartment's travellers T, a density per length of road.

        T_t = (diffusion T_s - drift T)_s + entry X - exit T

    Args:
        name: What flows and results call them.
        diffusion: Along the road, in length^2 / time. A formula may use the compartments and `N`.
        entry: The rate of boarding from the compartment X beside the road, in length / time.
        exit: The rate of getting off, in 1 / time.
        drift: A velocity [x, y] in length / time, whose component along the road carries them.
            Default: none.
        walls: "reflecting" (the default), or "absorbing": those who reach the region's border are lost.
    """

    name: str
    diffusion: Coefficient
    entry: Coefficient
    exit: Coefficient
    drift: Vector | None = None
    walls: str = "reflecting"


@dataclass(frozen=True)
class Compartment:
    """People X in the field, a density per area.

        X_t = div(diffusion grad X - drift X)

    Args:
        diffusion: In area / time: one coefficient, or a symmetric, positive matrix [[xx, xy], [xy, yy]].
            A formula may use the compartments and `N`, which is crowding. Default: 0.
        road: Its travellers on the roads. Default: none.
        drift: A velocity in length / time: [x, y], or [x] on a line. Default: none.
        walls: "reflecting" (the default), a no-flux boundary, or "absorbing": those who reach a wall or a
            coast are lost, which is the Dirichlet condition X = 0.
    """

    diffusion: Coefficient | Matrix = 0.0
    road: Road | None = None
    drift: Vector | None = None
    walls: str = "reflecting"


@dataclass(frozen=True)
class Vocabulary:
    """The names that a model gives to its formulas."""

    residents: Sequence[str]  # the compartments in the field
    travellers: Sequence[str]
    parameters: Sequence[str]
    kernels: Sequence[str]

    @property
    def compartments(self) -> list[str]:
        """Those in the field, then those on the roads."""
        return [*self.residents, *self.travellers]

    def formula(self, text: str, key: str) -> Expression:
        """A formula in these names, `N`, the place and the time."""
        formula = Expression(text, [*self.compartments, *self.parameters, "N", *VARIABLES], key, self.kernels)
        for call in sorted(name for name in formula.names if "(" in name):
            if (name := call[:-1].partition("(")[2]) not in (*self.residents, "N"):
                what = "lives on the roads" if name in self.travellers else "is no compartment"
                raise InputError(
                    f"{key} uses {call}, but {name} {what}. "
                    "Apply a kernel to a compartment of the field, or to N."
                )
        check_depth(formula)
        return formula


@dataclass(frozen=True)
class Transition:
    """A flow of people from one compartment to another.

    One that names a road's compartment, as its source, as its target or in its flow, acts along the roads.
    It then reads and changes the field's compartments beside the road.

    Args:
        source: The compartment that they leave. Default: none, so that they are born.
        target: The compartment that they join. Default: none, so that they die.
        flow: A formula for the people per area and time, or along the roads per length and time. It may use
            the compartments, the parameters, the kernels, `N`, `x`, `y`, `lon`, `lat` and `t`. It has no
            default.
        new_infections: False keeps it out of the count of infections and out of R0's numerator. Default:
            it counts if it enters the infected from outside them.
    """

    source: str | None = None
    target: str | None = None
    flow: str | float | None = None
    new_infections: bool | None = None

    def infects(self, infected: Collection[str]) -> bool:
        """Whether it enters these compartments from outside them.

        Args:
            infected: The names of the infected compartments.
        """
        return self.target in infected and self.source not in infected

    def check_ends(self, key: str, compartments: Collection[str], infected: Collection[str]) -> None:
        """Refuse a source or a target that does not fit the model.

        Args:
            key: What messages call it.
            compartments: The names of the model's compartments.
            infected: Those of the infected ones.
        """
        for end, name in (("source", self.source), ("target", self.target)):
            if name is not None and (not isinstance(name, str) or name not in compartments):
                raise InputError(
                    f"{key}.{end} is {name!r:.60}, which is no compartment. "
                    + suggestion(str(name), compartments)
                )
        if self.source is None and self.target is None:
            raise InputError(f"{key} has neither a source nor a target. Give one or both.")
        if self.source == self.target:
            raise InputError(f"{key} leads from {self.source} to itself. Change its source or its target.")
        if not isinstance(self.new_infections, bool | None):
            raise InputError(f"{key}.new_infections must be true or false, not {self.new_infections!r:.60}.")
        if self.new_infections and not self.infects(infected):
            raise InputError(
                f"{key}.new_infections is true, but it does not enter model.infected from outside. Remove it."
            )

    def formula(self, key: str, vocabulary: Vocabulary) -> tuple[Expression, Place]:
        """The flow, and where it acts.

        Args:
            key: What messages call it.
            vocabulary: The names that the model gives to its formulas.
        """
        if self.flow is None:
            raise InputError(f'{key} is missing. Add a formula, such as "beta*S*I".')
        text = self.flow if isinstance(self.flow, str) else repr(finite(key, self.flow))
        formula = vocabulary.formula(text, key)
        named = [name for name in vocabulary.travellers if name in (self.source, self.target, *formula.names)]
        for call in sorted(name for name in formula.names if named and "(" in name):
            raise InputError(
                f"{key} mixes places: {named[0]} makes it a flow along the roads, and {call} acts in the "
                "field. Write a transition for each."
            )
        return formula, ROADS if named else FIELD


def check_name(name: object, key: str, taken: Collection[str], *, is_column: bool) -> str:
    """A new name that a formula can spell. One that `is_column` also appears in the results."""
    plain = isinstance(name, str) and name.isidentifier() and name == unicodedata.normalize("NFKC", name)
    if not isinstance(name, str) or not plain or name.startswith("_") or len(name) > MAX_NAME:
        raise InputError(
            f"{key} cannot have the name {name!r:.60}. Start with a letter, and use at most {MAX_NAME} "
            "plain letters, digits and underscores."
        )
    if keyword.iskeyword(name) or name in _IN_FORMULAS:
        raise InputError(f"{key}: the name '{name}' is reserved in formulas. Choose another.")
    if is_column and name in _IN_RESULTS:
        raise InputError(f"{key}: the name '{name}' is reserved in the results. Choose another.")
    if name in taken:
        raise InputError(f"{key}: the name '{name}' is used twice. Choose another.")
    return name
