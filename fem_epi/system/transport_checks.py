"""A compartment's diffusion and drift at the nodes: whether they are valid, and suit the mesh."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import ufl

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.layout import Blocks
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD
from fem_epi.fem.pointwise import Pointwise
from fem_epi.fem.symbols import Symbols
from fem_epi.fem.trace import values_at
from fem_epi.models.components import SYMMETRIC_POSITIVE, is_improper
from fem_epi.models.statement import Transport
from fem_epi.parallel import largest, together, total
from fem_epi.system.transport import PECLET, densities_in, drift_of, shortfall

_NOTICEABLE = 0.02  # added diffusion as a share of the compartment's own, on average
# By degree: the e-folds of a layer within one cell, at which the totals are off by about 1%.
_FOLDS = {1: 0.7, 2: 2.2}
_PILED = 0.3  # of a compartment's people


class NodalTransport:
    """A `statement` on its compartment's nodes. Everything here is collective.

    Attributes:
        densities: The compartments that its diffusion uses, with N if it does.
    """

    def __init__(self, statement: Transport, symbols: Symbols, nodes: Nodes) -> None:
        self.statement, self.nodes, self._symbols = statement, nodes, symbols
        self._is_matrix = isinstance(statement.diffusion, tuple)
        self._entries = [*map(ufl.as_ufl, statement.diffusion if self._is_matrix else [statement.diffusion])]
        self._drift = drift_of(statement, nodes.domain.dimension)
        self.densities = {
            name: symbol for entry in self._entries for name, symbol in densities_in(entry, symbols).items()
        }

    @property
    def drifts(self) -> bool:
        """Whether it has a drift that is not the number zero."""
        return bool(self._drift)

    @cached_property
    def formulas(self) -> Pointwise:
        """The entries of the diffusion, then the components of the drift."""
        named = {f"model.{key}": symbol for key, symbol in self._symbols.coefficients.items() if symbol != 0}
        return Pointwise([*self._entries, *self._drift], named | self.densities)

    def inputs(self, time: float, state: Blocks) -> Mapping[str, Floats | float]:
        """All that its `formulas` read, by name."""
        symbols, nodes = self._symbols, self.nodes
        return {
            name: np.maximum(symbols.density_values(name, nodes, state), 0.0)
            if name in self.densities
            else values_at(nodes, symbols.nodal[name.removeprefix("model.")].at(time))
            for name in sorted(self.formulas.names)
        }

    def values(self, time: float, state: Blocks) -> tuple[Floats, Floats]:
        """The diffusion, as an array (nodes, axes, axes), and the drift, as one (nodes, axes)."""
        nodes, axes, inputs = self.nodes, self.nodes.domain.dimension, self.inputs(time, state)
        columns = np.transpose([np.broadcast_to(part, nodes.size) for part in self.formulas(inputs)])
        own, drift = np.split(columns, [len(self._entries)], axis=1)
        diffusion = own.reshape(-1, 2, 2) if self._is_matrix else own[:, :, None] * np.eye(axes)
        return diffusion, drift if self._drift else np.zeros((nodes.size, axes))

    def check(self, time: float, state: Blocks) -> None:
        """Refuse a diffusion that runs backwards. A plain coefficient has checked itself."""
        if not (self._is_matrix or self.densities):
            return
        diffusion, _ = self.values(time, state)
        if self._is_matrix:
            bad, cure = is_improper(*diffusion.reshape(-1, 4).T), SYMMETRIC_POSITIVE
        else:
            # A formula that falls to zero at a full density may be overshot a little.
            diffusion, cure = diffusion[:, 0, 0], "Keep it finite and at least zero, as with max(.., 0)."
            finite = np.isfinite(diffusion)
            bad = ~finite | (diffusion < -1e-2 * largest(self.nodes.comm, np.abs(diffusion[finite])))
        with together(self.nodes.comm):
            for node in np.flatnonzero(bad)[:1]:
                place = ", ".join(
                    f"{axis} = {x:.6g}" for axis, x in zip("xy", self.nodes.x[node], strict=False)
                )
                raise InputError(
                    f"{self.statement.key}diffusion is {np.round(diffusion[node], 12).tolist()} at {place}, "
                    f"t = {time:.6g}. {cure}"
                )

    def smearing(self, time: float, state: Blocks) -> str | None:
        """A warning if the drift needs noticeably more diffusion on this mesh than the compartment has."""
        if not self._drift:
            return None
        nodes, comm = self.nodes, self.nodes.comm
        diffusion, drift = (self._on_cells(part) for part in self.values(time, state))
        corners = nodes.cell_corners
        sides = corners - np.roll(corners, 1, axis=1)
        sizes = np.linalg.norm(sides, axis=2).max(axis=1)
        if nodes.place is not FIELD:
            drift = sides[:, 0] * (np.einsum("ca,ca->c", sides[:, 0], drift) / sizes**2)[:, None]
        speeds = np.linalg.norm(drift, axis=1)
        own = np.einsum("ca,cab,cb->c", drift, diffusion, drift) / np.where(speeds > 0, speeds**2, 1.0)
        across = np.einsum("caa->c", diffusion) - own if self._is_matrix else own
        added = shortfall(np.maximum(speeds * sizes / PECLET[nodes.degree], 1e-100), own, across) * (
            speeds > 0
        )
        own = np.minimum(own, across)
        if not total(comm, nodes.cell_volumes * added / (own + added + 1e-300)) > _NOTICEABLE * nodes.extent:
            return None
        coarse = nodes.cell_volumes * (added > 0)
        before, after, size = (
            total(comm, coarse * part) / total(comm, coarse) for part in (own, own + added, nodes.cell_sizes)
        )
        before, after = (float(f"{value:.2g}") for value in (before, after))
        cure = (
            f"Use cells of at most {0.8 * size * before / after:.2g}"
            if before
            else "Refine the mesh and compare"
        )
        return (
            f"domain.size is too coarse for {self.statement.key}drift. To keep {self.statement.compartment} "
            f"from oscillating, its diffusion is raised from about {before:g} to "
            f"{after:g}, which smears it out and speeds up its fronts. {cure}."
        )

    def piling(self, time: float, state: Blocks) -> str | None:
        """A warning if the drift has pressed many people into a layer that is thinner than a cell."""
        nodes, comm, name = self.nodes, self.nodes.comm, self.statement.compartment
        diffusion, drift = (self._on_cells(part) for part in self.values(time, state))
        densities = nodes.spread(state[name].sum(axis=0))[nodes.cells]
        top, bottom = densities.argmax(axis=1), densities.argmin(axis=1)
        cells, limit = np.arange(len(densities)), _FOLDS[nodes.degree]
        uphill = nodes.dof_x[nodes.cells[cells, top]] - nodes.dof_x[nodes.cells[cells, bottom]]
        lengths = np.linalg.norm(uphill, axis=1) + 1e-300
        uphill /= lengths[:, None]
        pressing, own = np.sum(drift * uphill, axis=1), np.einsum("ca,cab,cb->c", uphill, diffusion, uphill)
        is_steep = densities[cells, top] > np.exp(limit) * densities[cells, bottom]
        people = np.sum(nodes.cell_weights * densities, axis=1)
        piled = np.maximum(people, 0) * (is_steep & (pressing * lengths > limit * own))
        if not total(comm, piled) > _PILED * total(comm, people) > 0:
            return None
        width = total(comm, piled * own) / total(comm, piled * pressing)
        return (
            f"domain.size is too coarse for {self.statement.key}drift. By time {time:.3g} it has pressed "
            f"{name} into a layer {width:.2g} wide, as against a wall, so counts may be off by several "
            f"percent. Use cells of at most {0.9 * limit * width:.2g}."
        )

    def _on_cells(self, values: Floats) -> Floats:
        """The mean over each owned cell's nodes."""
        nodes, shape = self.nodes, values.shape[1:]
        columns = values.reshape(nodes.size, int(np.prod(shape))).T
        return np.transpose([nodes.spread(column)[nodes.cells].mean(axis=1) for column in columns]).reshape(
            -1, *shape
        )
