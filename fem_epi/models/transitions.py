"""The parts from which a user builds a model."""

import keyword
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from fem_epi.errors import InputError, finite, suggestion
from fem_epi.expressions import FUNCTIONS, Expression
from fem_epi.fem.sampling import PLACE, Coefficient
from fem_epi.models.flow_formulas import check_depth

MAX_NAME = 40
VARIABLES = (*PLACE, "t")
_IN_FORMULAS = ("N", *VARIABLES, "age", "pi", *FUNCTIONS)
_DERIVED = ("infections", "arrival_time", "peak_time", "attack_rate")
_IN_RESULTS = ("time", "date", "probe", "region", "name", "z", "outbreaks", *_DERIVED)


@dataclass(frozen=True)
class Road:
    """A compartment's travellers, called `name`: a density per length of road."""

    name: str
    diffusion: Coefficient  # length^2 / time
    entry: Coefficient  # length / time
    exit: Coefficient  # 1 / time


@dataclass(frozen=True)
class Compartment:
    """People in the field, who may diffuse there and may take the `road`."""

    diffusion: Coefficient = 0.0  # area / time
    road: Road | None = None


@dataclass(frozen=True)
class Transition:
    """A `flow` of people per area and time: a birth without a `source`, and a death without a `target`.

    A flow into the infected from outside them counts as new infections, unless `new_infections` is False.
    """

    source: str | None = None
    target: str | None = None
    flow: str | float | None = None
    new_infections: bool | None = None

    def infects(self, infected: Collection[str]) -> bool:
        """Whether it enters these compartments from outside them."""
        return self.target in infected and self.source not in infected

    def check_ends(self, key: str, compartments: Collection[str], infected: Collection[str]) -> None:
        for end, name in (("source", self.source), ("target", self.target)):
            if name is not None and (not isinstance(name, str) or name not in compartments):
                raise InputError(
                    f"{key}.{end} is {name!r:.60}, which is no compartment in the field. "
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

    def formula(self, key: str, names: Collection[str], travellers: Collection[str]) -> Expression:
        """The flow, which may use these names, `N`, the place and the time."""
        if self.flow is None:
            raise InputError(f'{key} is missing. Add a formula, such as "beta*S*I".')
        text = self.flow if isinstance(self.flow, str) else repr(finite(key, self.flow))
        formula = Expression(text, [*names, "N", *VARIABLES, *travellers], key)
        for name in sorted(formula.names & set(travellers)):
            raise InputError(f"{key} uses {name}, which lives on the roads. Flows act in the field only.")
        check_depth(formula)
        return formula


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
