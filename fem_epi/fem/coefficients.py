"""A model's coefficients on a domain, at the current time, with interventions applied."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.sampling import Coefficient, Sampler, Values
from fem_epi.parallel import anywhere

WEIGHT_FLOOR = 1e-3


@dataclass(frozen=True)
class CoefficientSpec:
    """A coefficient as the user gave it, and what it may depend on."""

    value: Coefficient
    place: Place = FIELD
    by_age: bool = False
    signed: bool = False  # may be negative
    aliases: tuple[str, ...] = ()  # other names by which an intervention may call it

    @property
    def variables(self) -> tuple[str, ...]:
        """What it may use beside the place."""
        return ("t", "age") if self.by_age else ("t",)


@dataclass(frozen=True)
class Scaling:
    """A factor on a coefficient from `start` until `end`."""

    start: float
    end: float
    factor: Values


class NodalCoefficient:
    """One coefficient at the current time. Everything here is collective."""

    def __init__(self, given: CoefficientSpec, nodes: Nodes, key: str) -> None:
        self.given, self.nodes = given, nodes
        self.scalings: list[Scaling] = []
        self.version = 0  # counts the changes of its values
        self._by_cell: Floats | None = None
        value = given.value
        if given.place is ROADS and hasattr(value, "on_cells"):
            self._by_cell, value = np.asarray(value.on_cells(nodes, key), float), 1.0
        self.sampler = Sampler(value, nodes, key, given.variables, signed=given.signed)
        self._time, self._active = 0.0, list[bool]()
        self.factor: Values = 1.0  # of the interventions in force
        self.values: Values = np.nan if self.uses("age") else self.at_age(0.0)  # at the nodes

    def uses(self, variable: str) -> bool:
        return variable in self.sampler.names

    @property
    def vanishes(self) -> bool:
        """Whether it is the number zero, so that its terms can be left out."""
        return not self.sampler.names and isinstance(self.values, float) and self.sampler() == 0

    def at_age(self, age: float) -> Values:
        """The values at the nodes for this age."""
        return self.sampler(t=self._time, age=age) * self.factor

    def on_cells(self) -> Floats:
        """The values at each owned cell's dofs. They may jump from one road to the next."""
        values = self.nodes.spread(self.values)[self.nodes.cells]
        return values if self._by_cell is None else values * self._by_cell[:, None]

    def set_time(self, time: float) -> None:
        active = [scaling.start <= time < scaling.end for scaling in self.scalings]
        if active == self._active and (time == self._time or not self.uses("t")):
            return
        self._time, self._active, self.factor = time, active, 1.0
        for scaling, applies in zip(self.scalings, active, strict=True):
            if applies:
                self.factor = self.factor * scaling.factor
        before = self.values
        if not self.uses("age"):
            self.values = self.at_age(0.0)
        self.version += anywhere(self.nodes.comm, np.not_equal(before, self.values))


class Medium:
    """The nodes of a problem and the coefficients on them. `road` is None where nobody can travel."""

    def __init__(
        self, domain: Domain, degree: int, given: Mapping[str, CoefficientSpec], *, with_roads: bool
    ) -> None:
        self.domain, self.comm = domain, domain.comm
        self.field = nodes_of(domain, degree)
        self.road = nodes_of(domain, degree, ROADS) if with_roads and domain.roads else None
        self.coefficients = {
            key: NodalCoefficient(each, nodes, f"model.{key}")
            for key, each in given.items()
            if (nodes := self.nodes(each.place)) is not None
        }
        self.time = 0.0

    def nodes(self, place: Place) -> Nodes | None:
        return self.road if place is ROADS else self.field

    def __getitem__(self, key: str) -> NodalCoefficient:
        return self.coefficients[key]

    @property
    def version(self) -> int:
        """Grows whenever any coefficient's values change."""
        return sum(each.version for each in self.coefficients.values())

    @property
    def changing(self) -> list[str]:
        """The keys of the coefficients that change in time, by a formula or an intervention."""
        return [key for key, each in self.coefficients.items() if each.uses("t") or each.scalings]

    def set_time(self, time: float) -> None:
        """Collective."""
        self.time = time
        for each in self.coefficients.values():
            each.set_time(time)

    def switches(self, low: float, high: float) -> list[float]:
        """The times strictly between `low` and `high` at which a coefficient jumps."""
        times: set[float] = set()
        for each in self.coefficients.values():
            times.update(each.sampler.switches("t", low, high))
            times.update(time for scaling in each.scalings for time in (scaling.start, scaling.end))
        return sorted(time for time in times if low < time < high)


@dataclass(frozen=True)
class Population:
    """The initial density N, and the weight W by which frequency mixing divides."""

    density: Floats
    reference: float | None  # N_ref; None under density mixing

    @classmethod
    def of(cls, densities: Sequence[Any], nodes: Nodes, mixing: str, reference: float | None) -> Population:
        """Collective. From the field's compartments before any outbreak."""
        density = sum(densities, np.zeros(nodes.size))
        if mixing == "density":
            return cls(density, None)
        if not (mean := nodes.integrate(density) / nodes.extent) > 0:
            raise InputError(
                "initial.S is zero everywhere, and frequency mixing divides by it. Give a population."
            )
        return cls(density, reference or mean)

    @property
    def weight(self) -> Floats:
        """W under frequency mixing, and N otherwise. Only W has a floor: empty land transmits nothing."""
        return np.maximum(self.density, WEIGHT_FLOOR * self.reference) if self.reference else self.density

    @property
    def relative(self) -> Values:
        """W / N_ref, or 1 under density mixing. Movement evens out a density divided by this."""
        return self.weight / self.reference if self.reference else 1.0
