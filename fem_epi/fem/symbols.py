"""The UFL symbols of a problem: its compartments, its coefficients and where it integrates."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem

from fem_epi.errors import InputError, suggestion
from fem_epi.fem.coefficients import Coefficients
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import Values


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
        self, nodal: Coefficients, keys: Iterable[str], names: Sequence[str], relative: Values
    ) -> None:
        self.nodal, self._relative = nodal, relative
        self.u = Fields({name: self.placeholder() for name in names})
        self.v = Fields({name: self.placeholder() for name in names})
        self.weight = _function(nodal.field, "weight")
        self.coefficients = {key: self._coefficient(key) for key in keys}

    def placeholder(self) -> ufl.Coefficient:
        """A new scalar symbol in the field."""
        return ufl.Coefficient(self.nodal.field.space)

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
        self.weight.x.array[:] = self.nodal.field.spread(self._relative)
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
