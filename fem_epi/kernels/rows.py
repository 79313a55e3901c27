"""Non-negative quadrature weights for a user's kernel, a cluster of rows at a time.

Where the kernel is smooth the nodes' own rule serves. Cells that may hold a cusp, because they touch the
target or the kernel's peak, or a jump, because its support ends in them, are integrated against their basis
functions. A kernel may have several *layers*, such as one for each age, which share this work.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.fem.elements import lumped_element, nodal_rule
from fem_epi.kernels.neighbourhood import Cells
from fem_epi.kernels.shapes import CustomKernel

PIECES = {"interval": 64, "triangle": 6}  # along each side of a rough cell
NEGLIGIBLE = 1e-7  # of a row's largest value: a jump this small is not worth the finer rule
SMOOTH_SHARE = 0.01  # how much a smooth cell takes of a row's missing mass, against a rough one

type Layers = Sequence[CustomKernel]


@dataclass(frozen=True)
class Rows:
    """The weights with which some nodes count at each of some targets."""

    columns: Integers  # rows of `Cells.x`
    weights: Floats  # by layer, target and column
    first_mass: float  # the first row's sum over all layers, by an independent rule


def integrate_rows(layers: Layers, targets: Floats, cells: Cells) -> Rows:
    centre, reach = targets.mean(axis=0), layers[0].reach
    near = cells.near(centre, reach + np.linalg.norm(targets - centre, axis=1).max())
    columns, local = np.unique(cells.nodes[near], return_inverse=True)
    sources = cells.x[columns]
    values = _cut(layers, targets[:, None], sources[None])
    _, rule = nodal_rule(cells.shape, cells.degree)
    masses = np.outer(cells.volumes[near], rule / rule.sum())
    weights = values * np.bincount(local.ravel(), masses.ravel(), len(columns))

    whole = values.sum(axis=0)
    rough = _on_edge(whole, local)
    for points in (targets, sources[whole.argmax(axis=1)]):
        rough |= np.linalg.norm(points[:, None] - cells.centres[near], axis=2) < 1.5 * cells.radii[near]
    row, cell = np.nonzero(rough)
    entries, pieces = (row[:, None], local[cell]), PIECES[cells.shape]
    fine = _against_basis(layers, targets[row], cells, near[cell], pieces, 2)
    _add(weights, entries, fine - masses[cell] * values[:, *entries])
    # Both repairs go by the layers' sum, so that they do not raise the kernel's rank in age.
    if cells.degree == 1:
        # The trapezoidal rule loses its accuracy where it stops, so the rough cells make up the mass.
        takers = SMOOTH_SHARE * weights
        _add(takers, entries, fine)
        missing = np.bincount(row, fine.sum(axis=(0, 2)), len(targets)) - weights.sum(axis=(0, 2))
        row, cell = np.nonzero(~rough)
        smooth = _against_basis(layers, targets[row], cells, near[cell], 1, 4)
        missing += np.bincount(row, smooth.sum(axis=(0, 2)), len(targets))
        weights += takers * (missing / np.maximum(takers.sum(axis=(0, 2)), 1e-300))[:, None]
    whole = weights.sum(axis=0)
    for target in np.flatnonzero((whole < 0).any(axis=1)):
        weights[:, target] *= _non_negative(whole[target], (sources - targets[target]) / reach)

    first_mass = (
        _against_basis(layers, targets[:1], cells, near[rough[0]], pieces + 1, 5).sum()
        + _against_basis(layers, targets[:1], cells, near[~rough[0]], 1, 6).sum()
    )
    return Rows(columns, weights, float(first_mass))


def _add(layers: Floats, entries: tuple[Any, ...], parts: Floats) -> None:
    """Add each layer's parts to its entries, which may repeat."""
    np.add.at(np.moveaxis(layers, 0, -1), entries, np.moveaxis(parts, 0, -1))


def _cut(layers: Layers, x: Floats, y: Floats) -> Floats:
    """Each layer between broadcast arrays of points, and zero beyond the reach."""
    x, y = np.broadcast_arrays(x, y)
    axes = range(x.shape[-1])
    inside = sum((x[..., axis] - y[..., axis]) ** 2 for axis in axes) <= layers[0].reach ** 2 * (1 + 1e-9)
    values = np.zeros((len(layers), *x.shape[:-1]))
    if np.any(inside):
        x, y = (np.array([points[..., axis][inside] for axis in axes]).T for points in (x, y))
        for layer, kernel in zip(values, layers, strict=True):
            layer[inside] = kernel.between(x, y)
    return values


def _against_basis(
    layers: Layers, targets: Floats, cells: Cells, chosen: Integers, pieces: int, order: int
) -> Floats:
    """The integral of each layer times each basis function, over one chosen cell for each target."""
    barycentric, basis = _composite_rule(cells.shape, cells.degree, pieces, order)
    values = _cut(layers, targets[:, None], barycentric @ cells.corners[chosen])
    return values @ basis * cells.volumes[chosen, None]


def _on_edge(values: Floats, local: Integers) -> Mask:
    """For each row and cell, whether the kernel's support ends there or in a cell next to it."""
    large, zero = values > NEGLIGIBLE * values.max(axis=1, keepdims=True), values == 0
    row, cell = np.nonzero(large[:, local].any(axis=2) & zero[:, local].any(axis=2))
    # A curved edge can clip a cell between two of its nodes, which it then shares with a cell found so far.
    marked = np.zeros(values.shape, bool)
    marked[row[:, None], local[cell]] = True
    edge = (marked & zero)[:, local].sum(axis=2) >= 2
    edge[row, cell] = True
    return edge


@cache
def _composite_rule(shape: str, degree: int, pieces: int, order: int) -> tuple[Floats, Floats]:
    """A rule on a cell of unit volume: barycentric points, and weights times each basis function."""
    points, weights = basix.make_quadrature(basix.CellType[shape], order)
    corners = np.array(list(itertools.product(range(pieces), repeat=points.shape[1])))
    parts = [corners[corners.sum(axis=1) < pieces, None] + points]
    if shape == "triangle":
        parts.append(corners[corners.sum(axis=1) < pieces - 1, None] + 1 - points)
    points = np.concatenate(parts).reshape(-1, points.shape[1]) / pieces
    weights = np.resize(weights, len(points))
    basis = lumped_element(shape, degree).basix_element.tabulate(0, points)[0, :, :, 0]
    return np.column_stack([1 - points.sum(axis=1), points]), basis * (weights / weights.sum())[:, None]


def _non_negative(weights: Floats, steps: Floats) -> Floats:
    """Factors that drop a row's negative weights, and keep its mass and, if they can, two more moments."""
    if not (mass := weights.sum()) > 1e-300:
        return np.zeros_like(weights)
    linear = np.vstack([np.ones(len(steps)), steps.T])
    monomials = np.array([a * b for a, b in itertools.combinations_with_replacement(linear, 2)])
    kept, dropped = np.maximum(weights / mass, 0), np.minimum(weights / mass, 0)
    change = np.linalg.lstsq((kept * monomials) @ monomials.T, monomials @ dropped, rcond=1e-10)[0]
    factors = np.maximum(1 + change @ monomials, 0) * (weights > 0)
    return factors / max(kept @ factors, 1e-300)
