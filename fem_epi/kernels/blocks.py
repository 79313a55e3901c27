"""A user's kernel as a block-sparse matrix: each cluster of rows against the nodes within its reach."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.kernels.neighbourhood import Cells, nearby_cells
from fem_epi.kernels.resolution import Resolution
from fem_epi.kernels.rows import Layers, integrate_rows
from fem_epi.parallel import together, total

MAX_ENTRIES = 200_000_000  # on one rank: 1.6 GB
ROWS_AT_ONCE = 64
ENTRIES_AT_ONCE = 2_000_000
ALLOWED_ERROR = 2e-3
LAYER_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Block:
    """Some rows. Positions are relative to their centre, so an exponent cannot overflow on a long domain."""

    rows: Integers
    numbers: Integers  # each column's global node
    targets: Floats
    sources: Floats
    parts: Floats  # by part, row and column
    profiles: Floats  # how much of each part is in each layer

    def combined(self, factors: Floats) -> tuple[float, Floats]:
        """The sum of the layers times these factors, as a number times a matrix."""
        shares = factors @ self.profiles
        return (shares[0], self.parts[0]) if len(shares) == 1 else (1.0, np.tensordot(shares, self.parts, 1))


def assemble(layers: Layers, nodes: Nodes) -> list[Block]:
    """Collective. This rank's blocks. Refuses, or warns of, a kernel that the mesh does not resolve."""
    reach, blocks, masses, errors = layers[0].reach, [], [], []
    cells = nearby_cells(nodes, reach)
    with together(nodes.comm):
        neighbours = _neighbours(cells, nodes, reach)
        pairs = float(neighbours.sum()) / max(len(neighbours), 1) * nodes.size
        _refuse_too_many(pairs, 1, reach)
        at_once = np.clip(ENTRIES_AT_ONCE / len(layers) / neighbours.max(initial=1), 4, ROWS_AT_ONCE)
        for rows in _clusters(nodes.x, int(at_once), 4 * reach):
            integrals, centre = integrate_rows(layers, nodes.x[rows], cells), nodes.x[rows].mean(axis=0)
            parts, profiles = _compressed(integrals.weights)
            _refuse_too_many(pairs, len(parts), reach)
            places = (nodes.x[rows] - centre, cells.x[integrals.columns] - centre)
            blocks.append(Block(rows, cells.numbers[integrals.columns], *places, parts, profiles))
            masses.append(integrals.first_mass)
            errors.append(abs(integrals.weights[:, 0].sum() - integrals.first_mass))
    Resolution.of(nodes).check(deviation(blocks, nodes))
    if (error := total(nodes.comm, errors)) > ALLOWED_ERROR * (mass := total(nodes.comm, masses)):
        warn(
            f"model.kernel has detail that the mesh does not resolve: its mass is off by about "
            f"{error / max(mass, error):.1%}. Lower domain.size, or smooth the kernel."
        )
    return blocks


def _compressed(weights: Floats) -> tuple[Floats, Floats]:
    """The layers as combinations of a few parts, if they are, with an error relative to each pair's sum."""
    count, flat = len(weights), weights.reshape(len(weights), -1)
    if count == 1:
        return weights, np.ones((1, 1))
    shares = flat / np.maximum(flat.sum(axis=0), 1e-300)
    scales = np.maximum(shares.max(axis=1, keepdims=True), 1e-100)
    shares /= scales
    strengths, vectors = np.linalg.eigh(shares @ shares.T)
    vectors = vectors[:, strengths > LAYER_TOLERANCE**2 * strengths[-1]]
    if 2 * vectors.shape[1] > count:
        return weights, np.eye(count)
    return np.tensordot((vectors / scales).T, weights, 1), vectors * scales


def deviation(blocks: list[Block], nodes: Nodes) -> float:
    """Collective. The standard deviation of the step, per axis, averaged over the domain."""
    mass = spread = 0.0
    for block in blocks:
        (scale, matrix), y = block.combined(np.ones(len(block.profiles))), block.sources
        masses, weights = matrix.sum(axis=1), scale * nodes.weights[block.rows]
        centred = ((matrix @ y) ** 2).sum(axis=1) / np.where(masses, masses, 1)
        mass += float(weights @ masses)
        spread += float(weights @ (matrix @ (y**2).sum(axis=1) - centred))
    mass, spread = total(nodes.comm, mass), total(nodes.comm, spread)
    if not mass:
        raise InputError(
            "model.kernel is zero between all the points tried, so it is narrower than the mesh, or steps "
            "past its reach or out of the domain. Check the function and its reach, or lower domain.size."
        )
    return float(np.sqrt(max(spread, 0) / mass / nodes.domain.dimension))


def _neighbours(cells: Cells, nodes: Nodes, reach: float) -> Floats:
    """About how many nodes lie within reach of each of a sample of this rank's."""
    per_cell = {("interval", 1): 1, ("interval", 2): 2, ("triangle", 1): 0.5, ("triangle", 2): 3}
    sample = nodes.x[:: nodes.size // 200 + 1]
    return (
        cells.tree.query_ball_point(sample, reach, return_length=True) * per_cell[cells.shape, cells.degree]
    )


def _refuse_too_many(pairs: float, parts: int, reach: float) -> None:
    if pairs * parts > MAX_ENTRIES:
        raise InputError(
            f"model.kernel with reach = {reach:g} needs about {pairs * parts:.1e} weights on one rank; the "
            f"limit is {MAX_ENTRIES:.1e}. Use a built-in shape, which may be of any width, or a shorter "
            "reach, a larger domain.size or more ranks."
        )


def _clusters(x: Floats, most: int, widest: float) -> Iterator[Integers]:
    """The indices of the points, in compact groups. Each starts with its middle, which stands for it."""
    waiting = [np.arange(len(x))] if len(x) else []
    while waiting:
        group = waiting.pop()
        extent = np.ptp(x[group], axis=0)
        if len(group) <= most and extent.max() <= widest:
            yield np.roll(group, len(group) // 2)
        else:
            waiting += np.array_split(group[np.argsort(x[group, extent.argmax()])], 2)
