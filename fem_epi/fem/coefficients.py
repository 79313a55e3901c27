"""A model's coefficients on a domain, and their values at the nodes at any time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.sampling import Coefficient, Sampler, Series, Values
from fem_epi.parallel import Comm, anywhere


@dataclass(frozen=True)
class CoefficientSpec:
    """A coefficient as the user gave it, where it acts, and what it may depend on."""

    value: Coefficient
    place: Place = FIELD
    by_age: bool = False
    signed: bool = False  # may be negative
    seeds: bool = (
        False  # starts an epidemic, and is no rate of the medium: it need not repeat in space or time
    )
    aliases: tuple[str, ...] = ()  # other names by which an intervention may call it
    label: str | None = None  # what messages call it, if not model.KEY
    parameter: str | None = None  # its name, if it is one of the model's parameters
    parameters: Mapping[str, str] = field(default_factory=dict)  # the keys of those that its formula names

    @property
    def variables(self) -> tuple[str, ...]:
        """What it may use beside the position."""
        return ("t", "age") if self.by_age else ("t",)


@dataclass(frozen=True)
class Scaling:
    """A factor on a coefficient from `start` until `end`."""

    start: float
    end: float
    factor: Values

    @property
    def switches(self) -> bool:
        """Whether it starts or ends after time 0."""
        return self.end > 0 and (self.start > 0 or self.end < math.inf)


@dataclass(frozen=True, eq=False)
class NodalValues:
    """One coefficient at one time. `values` includes `factor`, and is NaN if it depends on age."""

    coefficient: NodalCoefficient
    values: Values
    factor: Values  # of the interventions in force
    version: int  # two with the same version have the same values

    def on_cells(self) -> Floats:
        """Collective. The values at each owned cell's dofs. They may jump from one road to the next."""
        nodes, by_cell = self.coefficient.nodes, self.coefficient.by_cell
        values = nodes.spread(self.values)[nodes.cells]
        return values if by_cell is None else values * by_cell[:, None]


class NodalCoefficient:
    """One coefficient on a place's nodes, as a function of time. Everything here is collective.

    Attributes:
        parameters: Those that its formula names, on the same nodes.
        scalings: The interventions on it. Those on its parameters reach it through them.
        by_cell: A factor on each owned cell, if it goes by road class.
    """

    def __init__(
        self, spec: CoefficientSpec, nodes: Nodes, key: str, parameters: Mapping[str, NodalCoefficient]
    ) -> None:
        self.spec, self.nodes, self.parameters = spec, nodes, parameters
        self.scalings: list[Scaling] = []
        self.by_cell: Floats | None = None
        value = spec.value
        if spec.place is ROADS and hasattr(value, "on_cells"):
            self.by_cell, value = np.asarray(value.on_cells(nodes, key), float), 1.0
        self.sampler = Sampler(
            value,
            nodes,
            key,
            spec.variables,
            folded=not spec.seeds,
            signed=spec.signed,
            parameters=parameters,
        )
        self._timed, self._aged = "t" in self.sampler.names, "age" in self.sampler.names
        self._asked: tuple[float, list[bool], list[int]] = (0.0, [], self._versions(0.0))
        self._latest = NodalValues(self, self._sample(0.0), 1.0, 0)
        for name, parameter in parameters.items():
            if parameter.by_cell is not None:
                if not self.sampler.is_proportional_to(name):
                    raise InputError(f"{key} uses {name}, which goes by road class. Make it a plain factor.")
                self.by_cell = parameter.by_cell * (1.0 if self.by_cell is None else self.by_cell)

    def uses(self, variable: str) -> bool:
        """Whether its formula or function depends on this variable, itself or through parameters."""
        # An intervention on a parameter changes the course by age, and not only its level.
        reshaped = variable == "t" and self._aged and any(p.is_switched for p in self.parameters.values())
        return reshaped or variable in self.sampler.names

    @property
    def is_scaled(self) -> bool:
        """Whether there is any intervention on it or on its parameters."""
        return bool(self.scalings) or any(parameter.is_scaled for parameter in self.parameters.values())

    @property
    def is_switched(self) -> bool:
        """Whether an intervention on it or on its parameters starts or ends after time 0."""
        own = any(scaling.switches for scaling in self.scalings)
        return own or any(parameter.is_switched for parameter in self.parameters.values())

    @property
    def vanishes(self) -> bool:
        """Whether it is the number zero, whatever the interventions, so that its terms can be left out."""
        if self.sampler.names or not all(parameter.vanishes for parameter in self.parameters.values()):
            return False
        return isinstance(self._latest.values, float) and self.sampler() == 0

    def at(self, time: float) -> NodalValues:
        """Its values at a time, with the interventions then in force. The latest are kept."""
        active = [scaling.start <= time < scaling.end for scaling in self.scalings]
        if (asked := (time if self._timed else 0.0, active, self._versions(time))) != self._asked:
            factor: Values = 1.0
            for scaling, applies in zip(self.scalings, active, strict=True):
                factor = factor * scaling.factor if applies else factor
            values = self._sample(time) * factor
            changed = anywhere(self.nodes.comm, np.not_equal(self._latest.values, values))
            self._asked, self._latest = (
                asked,
                NodalValues(self, values, factor, self._latest.version + changed),
            )
        return self._latest

    def switches(self, variable: str, low: float, high: float) -> list[float]:
        """The values of `t` or `age` at which it jumps or bends, between `low` and `high`."""
        ends = [time for scaling in self.scalings for time in (scaling.start, scaling.end) if variable == "t"]
        return [*self.sampler.switches(variable, low, high), *(time for time in ends if low < time < high)]

    @property
    def variables(self) -> frozenset[str]:
        """What a formula that names it comes to depend on."""
        uneven = np.ndim(self._latest.values) or any(np.ndim(scaling.factor) for scaling in self.scalings)
        return self.sampler.names | {"x"} if uneven else self.sampler.names

    def evaluate(self, variables: Mapping[str, Any]) -> Any:
        """What a formula that names it reads, at a `t` and at one `age` or a column of them."""
        now = self.at(time := variables.get("t", 0.0))
        if not self._aged:
            return now.values
        if np.ndim(age := variables["age"]):
            return self.sampler.over_ages(age[:, 0], t=time) * now.factor
        return self.sampler(t=time, age=age) * now.factor

    def curve(self, variable: str) -> Callable[[Floats], Any] | None:
        """It as a function of many values of `t` or `age` at once, if it depends on nothing else."""
        plain = self.sampler.curve(variable) if self.variables <= {variable} else None
        if plain is None or (variable != "t" and self.is_switched):
            return None

        def scaled(at: Floats) -> Any:
            time = at if variable == "t" else 0.0
            factors = (np.where((s.start <= time) & (time < s.end), s.factor, 1.0) for s in self.scalings)
            return math.prod(factors, start=plain(at))

        return scaled

    def _versions(self, time: float) -> list[int]:
        return [parameter.at(time).version for parameter in self.parameters.values()]

    def _sample(self, time: float) -> Values:
        return np.nan if self._aged else self.sampler(t=time)


class Coefficients(Mapping[str, NodalCoefficient]):
    """A model's coefficients by key, and the nodes that they live on. `road` is None if nobody can travel.

    Each of `specs` follows the parameters that it uses. Tables by time are read with the `calendar`, and on
    `regions` unless they have their own. `names` holds the keys that each name in an intervention stands for.
    """

    def __init__(
        self,
        domain: Domain,
        degree: int,
        specs: Mapping[str, CoefficientSpec],
        *,
        with_roads: bool,
        calendar: Calendar | None = None,
        regions: Any = None,
    ) -> None:
        self.domain, self.comm = domain, domain.comm
        self.field = nodes_of(domain, degree)
        self.road = nodes_of(domain, degree, ROADS) if with_roads and domain.roads else None
        self.nodes = {nodes.place: nodes for nodes in (self.field, self.road) if nodes}
        self._by_key: dict[str, NodalCoefficient] = {}
        self._calendar, self._regions = calendar or Calendar(), regions
        self.names: dict[str, list[str]] = {}
        for key, spec in specs.items():
            for name in dict.fromkeys([key, *spec.aliases]):
                self.names.setdefault(name, []).append(key)
            if spec.place in self.nodes:
                self.add(key, spec)

    def add(self, key: str, spec: CoefficientSpec) -> NodalCoefficient:
        """Collective. One more coefficient. No intervention can name it."""
        nodes, label, value = self.nodes[spec.place], spec.label or f"model.{key}", spec.value
        if hasattr(value, "on_nodes"):
            value = value.on_nodes(nodes, label, self._calendar, self._regions)
        parameters = {name: self._by_key[inner] for name, inner in spec.parameters.items()}
        self._by_key[key] = NodalCoefficient(replace(spec, value=value), nodes, label, parameters)
        return self._by_key[key]

    def called(self, name: str) -> list[NodalCoefficient]:
        """Those that an intervention on this name scales."""
        return [self._by_key[key] for key in self.names[name] if key in self._by_key]

    def __getitem__(self, key: str) -> NodalCoefficient:
        return self._by_key[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_key)

    def __len__(self) -> int:
        return len(self._by_key)

    @property
    def of_medium(self) -> dict[str, NodalCoefficient]:
        """All but those that only seed an epidemic. Thresholds and speeds depend on these."""
        return {key: coefficient for key, coefficient in self._by_key.items() if not coefficient.spec.seeds}

    @property
    def use_time(self) -> bool:
        """Whether any is a formula or a function in t."""
        return any("t" in coefficient.sampler.names for coefficient in self._by_key.values())

    def at(self, time: float) -> CoefficientValues:
        """Collective. The values of all at a time."""
        by_key = {key: coefficient.at(time) for key, coefficient in self._by_key.items()}
        return CoefficientValues(by_key, time, self.field, sum(nodal.version for nodal in by_key.values()))

    def switches(self, low: float, high: float) -> list[float]:
        """The times strictly between `low` and `high` at which a coefficient jumps, or a table bends."""
        times = {time for coefficient in self.values() for time in coefficient.switches("t", low, high)}
        return sorted(time for time in times if low < time < high)

    def warn_beyond(self, end: float) -> None:
        """Warn of each table by time that does not reach from 0 to `end`."""
        for coefficient in self.values():
            if isinstance(coefficient.spec.value, Series):
                coefficient.spec.value.warn_beyond(end)


@dataclass(frozen=True, eq=False)
class CoefficientValues:
    """All coefficients at one `time`: `values["recovery"].values`."""

    by_key: Mapping[str, NodalValues]
    time: float
    field: Nodes
    version: int  # two with the same version have the same values

    def __getitem__(self, key: str) -> NodalValues:
        return self.by_key[key]

    @property
    def comm(self) -> Comm:
        """The ranks that share the nodes."""
        return self.field.comm
