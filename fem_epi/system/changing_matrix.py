"""The movement's matrix where its coefficients change in time: one pattern, filled again and again."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from fem_epi.arrays import Floats
from fem_epi.fem.matrices import matrix_from_entries
from fem_epi.fem.sampling import Values
from fem_epi.fem.weak_form import FormBlock
from fem_epi.parallel import Comm, anywhere, largest
from fem_epi.system.movement import Movement

_ROUNDING = 1e-14


class ChangingMatrix:
    """`Movement.matrix` of these compartments, as of the last time given. Everything here is collective."""

    def __init__(self, movement: Movement, names: Sequence[str], time: float) -> None:
        parts, size = movement.entries(time, names), movement.layout(names).size
        rows, columns, self._values = (np.concatenate(column) for column in zip(*parts, strict=True))
        self.matrix = matrix_from_entries(rows, columns, self._values, (size, size), movement.comm)
        shares = np.split(self._values, np.cumsum([len(values) for _, _, values in parts]))
        blocks, self._comm = movement.among(names, names), movement.comm
        self._blocks = [_Block(movement, *pair, time) for pair in zip(blocks, shares, strict=False)]

    def fill(self, time: float) -> None:
        """Give `matrix` its entries at this time."""
        for block in self._blocks:
            block.update(time)
        self.matrix.setValuesCOO(self._values)

    def change(self, new: Mapping[str, Values], old: Mapping[str, Values]) -> float:
        """A bound on the share by which any term differs, anywhere, between two sets of coefficients.

        It is infinite if a term has appeared, or is not proportional to a coefficient that has changed.
        """
        bound = 0.0
        for key, values in new.items():
            with np.errstate(all="ignore"):
                shares = np.where(values == old[key], 0.0, np.abs(np.divide(values, old[key]) - 1))
            if share := largest(self._comm, np.max(shares, initial=0.0)):
                bound += share if all(block.linear.get(key, True) for block in self._blocks) else np.inf
        return bound


class _Block:
    """Keeps one block's `values` up to date.

    A coefficient that is a function of time times one of place only scales the entries last assembled.
    """

    def __init__(self, movement: Movement, block: FormBlock, values: Floats, time: float) -> None:
        self._movement, self._block, self._values = movement, block, values
        self._keys = movement.symbols.keys_in(block.form)
        self.linear = {key: block.is_linear_in(movement.symbols.coefficients[key]) for key in self._keys}
        self._assembled, self._scale = values.copy(), 1.0
        self._assembled_with = self._coefficients(time)

    def update(self, time: float) -> None:
        now, scale = self._coefficients(time), 1.0
        for key, values in now.items():
            ratio = _ratio(values, self._assembled_with[key], self._movement.comm)
            scale *= ratio if ratio == 1 or self.linear[key] else np.nan
        if np.isnan(scale):
            self._assemble(time)
            self._assembled_with, self._scale, scale = now, np.nan, 1.0
        if scale != self._scale:
            np.multiply(self._assembled, scale, out=self._values)
            self._scale = scale

    def _coefficients(self, time: float) -> Mapping[str, Values]:
        return {key: self._movement.coefficients[key].at(time).values for key in self._keys}

    @cached_property
    def _assembler(self) -> tuple[fem.Form, Any]:
        form = self._block.compiled()
        return form, fem.create_matrix(form)

    def _assemble(self, time: float) -> None:
        form, matrix = self._assembler
        self._movement.fill(time, self._keys)
        matrix.data[:] = 0.0
        fem.assemble_matrix(matrix, form)
        self._assembled[:] = self._block.values_of(matrix)


def _ratio(new: Values, old: Values, comm: Comm) -> float:
    """Collective. The number by which `old` gives `new` at every node, to rounding; NaN if there is none."""
    top = largest(comm, np.abs(old))
    if not top > 0:
        return np.nan if anywhere(comm, new) else 1.0
    ratio = largest(comm, np.where(np.abs(old) == top, new * np.sign(old), -np.inf)) / top
    return np.nan if anywhere(comm, np.abs(new - ratio * old) > _ROUNDING * np.abs(new)) else ratio
