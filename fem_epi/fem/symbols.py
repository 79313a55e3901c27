"""The UFL symbols of a problem: its compartments, its coefficients and where it integrates."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import ufl
from dolfinx import fem

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion
from fem_epi.fem.coefficients import Coefficients
from fem_epi.fem.layout import Blocks, summed
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.population import Population
from fem_epi.fem.trace import trace


class Fields(Mapping[str, Any]):
    """UFL symbols by name: `u.I` is `u["I"]`."""

    def __init__(self, symbols: Mapping[str, Any]) -> None:
        self._symbols = dict(symbols)

    def __getitem__(self, name: str) -> Any:
        return self._symbols[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._symbols:
            raise InputError(f"model uses the unknown compartment '{name}'. {suggestion(name, self)}")
        return self._symbols[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._symbols)

    def __len__(self) -> int:
        return len(self._symbols)


class Symbols:
    """A problem's UFL symbols. All problems on these nodes share the functions, and so the compiled forms."""

    def __init__(
        self, nodal: Coefficients, keys: Iterable[str], places: Mapping[str, Place], population: Population
    ) -> None:
        self.nodal, self.places, self.relative = nodal, places, population.relative
        self.u = Fields({name: self.placeholder() for name in places})
        self.v = Fields({name: self.placeholder() for name in places})
        self.population, self._people = self.placeholder(), population.weight
        self._densities: dict[tuple[str, Nodes], fem.Function] = {}
        self.weight = _function(nodal.field, "weight")
        self.coefficients = {key: self._coefficient(key) for key in keys}

    def placeholder(self) -> ufl.Coefficient:
        """A new scalar symbol in the field."""
        return ufl.Coefficient(self.nodal.field.space)

    def function(self, nodes: Nodes, name: str) -> fem.Function:
        """The continuous function of this name on these nodes."""
        return nodes.remembered(("function", name), lambda: fem.Function(nodes.space, name=name))

    def density(self, name: str, nodes: Nodes) -> fem.Function:
        """The function through which a diffusion on these nodes reads a compartment, or the population N."""
        return self._densities.setdefault((name, nodes), self.function(nodes, f"density {name}"))

    def density_values(self, name: str, nodes: Nodes, state: Blocks) -> Floats:
        """Collective. A compartment, or N, at these nodes."""
        values, field = self._people if name == "N" else summed(state[name]), self.nodal.field
        return values if self.places.get(name, FIELD) is nodes.place else trace(field, nodes).apply(values)

    def compartments_in(self, form: ufl.Form) -> dict[str, fem.Function]:
        """The compartments on whose `density` a form depends."""
        used = set(form.coefficients())
        return {name: held for (name, _), held in self._densities.items() if name != "N" and held in used}

    def fill_densities(self, state: Blocks) -> None:
        """Collective. Give each `density` its values, if it is N or `state` holds it."""
        for (name, nodes), function in self._densities.items():
            if name == "N" or name in state:
                function.x.array[:] = nodes.spread(self.density_values(name, nodes, state))

    def _coefficient(self, key: str) -> Any:
        coefficient = self.nodal.get(key)
        if coefficient is None or coefficient.vanishes:
            return ufl.zero()
        return _function(coefficient.nodes, f"model.{key}")

    def keys_in(self, form: ufl.Form) -> list[str]:
        """The coefficients that a form uses."""
        used = set(form.coefficients())
        return [key for key, symbol in self.coefficients.items() if symbol in used]

    def fill(self, time: float, keys: Iterable[str]) -> None:
        """Collective. Give the weight and these coefficients their values at a time."""
        self.weight.x.array[:] = self.nodal.field.spread(self.relative)
        self.fill_densities({})
        for key in keys:
            function, coefficient = self.coefficients[key], self.nodal[key]
            if coefficient.nodes.place is ROADS:
                cells = function.function_space.dofmap.list[: len(coefficient.nodes.cells)]
                function.x.array[cells] = coefficient.at(time).on_cells()
            else:
                function.x.array[:] = coefficient.nodes.spread(coefficient.at(time).values)


def _function(nodes: Nodes, name: str) -> fem.Function:
    def broken() -> fem.FunctionSpace:
        return fem.functionspace(nodes.mesh, ("DG", nodes.degree))

    # Roads of different classes meet at a junction, so their coefficients may jump there.
    space = nodes.remembered("broken space", broken) if nodes.place is ROADS else nodes.space
    return nodes.remembered(("symbol", name), lambda: fem.Function(space, name=name))
