"""A model's coefficients on a domain, and their values at the nodes at any time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.sampling import Coefficient, Sampler, Values
from fem_epi.parallel import Comm, anywhere


@dataclass(frozen=True)
class CoefficientSpec:
    """A coefficient as the user gave it, where it acts, and what it may depend on."""

    value: Coefficient
    place: Place = FIELD
    by_age: bool = False
    signed: bool = False  # may be negative
    aliases: tuple[str, ...] = ()  # other names by which an intervention may call it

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
    """One coefficient on a place's nodes, as a function of time. Everything here is collective."""

    def __init__(self, spec: CoefficientSpec, nodes: Nodes, key: str) -> None:
        self.spec, self.nodes = spec, nodes
        self.scalings: list[Scaling] = []
        self.by_cell: Floats | None = None  # a factor on each owned cell
        value = spec.value
        if spec.place is ROADS and hasattr(value, "on_cells"):
            self.by_cell, value = np.asarray(value.on_cells(nodes, key), float), 1.0
        self.sampler = Sampler(value, nodes, key, spec.variables, signed=spec.signed)
        self._asked: tuple[float, list[bool]] = (0.0, [])
        self._latest = NodalValues(self, self._sample(0.0), 1.0, 0)

    def uses(self, variable: str) -> bool:
        """Whether its formula or function depends on this variable."""
        return variable in self.sampler.names

    @property
    def vanishes(self) -> bool:
        """Whether it is the number zero, so that its terms can be left out."""
        return not self.sampler.names and isinstance(self._latest.values, float) and self.sampler() == 0

    def at(self, time: float) -> NodalValues:
        """Its values at a time, with the interventions then in force. The latest are kept."""
        active = [scaling.start <= time < scaling.end for scaling in self.scalings]
        if (asked := (time if self.uses("t") else 0.0, active)) != self._asked:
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

    def _sample(self, time: float) -> Values:
        return np.nan if self.uses("age") else self.sampler(t=time)


class Coefficients(Mapping[str, NodalCoefficient]):
    """A model's coefficients by key, and the nodes that they live on. `road` is None if nobody can travel."""

    def __init__(
        self, domain: Domain, degree: int, specs: Mapping[str, CoefficientSpec], *, with_roads: bool
    ) -> None:
        self.domain, self.comm = domain, domain.comm
        self.field = nodes_of(domain, degree)
        self.road = nodes_of(domain, degree, ROADS) if with_roads and domain.roads else None
        self.nodes = {nodes.place: nodes for nodes in (self.field, self.road) if nodes}
        self._by_key = {
            key: NodalCoefficient(spec, self.nodes[spec.place], f"model.{key}")
            for key, spec in specs.items()
            if spec.place in self.nodes
        }

    def __getitem__(self, key: str) -> NodalCoefficient:
        return self._by_key[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_key)

    def __len__(self) -> int:
        return len(self._by_key)

    @property
    def use_time(self) -> bool:
        """Whether any is a formula or a function in t."""
        return any(coefficient.uses("t") for coefficient in self._by_key.values())

    def at(self, time: float) -> CoefficientValues:
        """Collective. The values of all at a time."""
        by_key = {key: coefficient.at(time) for key, coefficient in self._by_key.items()}
        return CoefficientValues(by_key, time, self.field, sum(nodal.version for nodal in by_key.values()))

    def switches(self, low: float, high: float) -> list[float]:
        """The times strictly between `low` and `high` at which a coefficient jumps."""
        times: set[float] = set()
        for coefficient in self._by_key.values():
            times.update(coefficient.sampler.switches("t", low, high))
            times.update(time for scaling in coefficient.scalings for time in (scaling.start, scaling.end))
        return sorted(time for time in times if low < time < high)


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
