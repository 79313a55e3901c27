"""One compartment's diffusion, drift and walls, as blocks of the weak form.

Where a cell is too long for the drift, diffusion is added until it is not. That depends on the coefficients
alone, so the movement stays linear. It is added in all directions: along the drift alone, densities dipped
by a tenth of their peak beside an oblique wall.

An absorbing wall's nodes are cut off from their neighbours, and all
that would have reached them is counted in THROUGH_WALLS.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from ufl import dot, grad
from ufl.algorithms import extract_coefficients

from fem_epi.arrays import Mask
from fem_epi.errors import InputError, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD
from fem_epi.fem.symbols import Symbols
from fem_epi.fem.term import THROUGH_WALLS
from fem_epi.fem.trace import trace
from fem_epi.fem.walls import wall_nodes
from fem_epi.fem.weak_form import FormBlock, Measures
from fem_epi.models.statement import Transport
from fem_epi.parallel import anywhere

# The largest drift times cell diameter over diffusion, by degree, at which no density oscillates.
PECLET = {1: 2.0, 2: 4.0}
# Whoever starts on a wall, or is put there by a flow, leaves at this many times the rate of crossing a cell.
_DRAIN = 1000.0
# Densities in a diffusion are at least this, so that the slope of a root is finite.
_LEAST = 1e-200


def transport_blocks(
    transport: Transport, symbols: Symbols, nodes: Nodes, *, absorbed: bool, boards: bool
) -> Iterator[FormBlock]:
    """Collective. Its blocks. If it `boards` the roads, one along the border is no wall."""
    name, on, in_field = transport.compartment, Measures(symbols), nodes.place is FIELD
    measure, u, v = (
        on.field if in_field else on.road,
        ufl.TrialFunction(nodes.space),
        ufl.TestFunction(nodes.space),
    )
    diffusion, drift = _diffusion(transport, symbols, nodes), _drift(transport, nodes)
    size, blocks = ufl.CellDiameter(nodes.mesh), []
    if diffusion != 0:
        flux = dot(diffusion * grad(u), grad(v)) if diffusion.ufl_shape else diffusion * dot(grad(u), grad(v))
        blocks.append(FormBlock(name, name, nodes, flux * measure))
    if drift is not None:
        blocks.append(FormBlock(name, name, nodes, -u * dot(drift, grad(v)) * measure))
        # On the density itself: evening out the prevalence would add a drift of its own.
        added = _added_diffusion(diffusion, drift, size / PECLET[nodes.degree])
        form = added * dot(grad(u), grad(v)) * nodes.measure
        relative = nodes.spread(symbols.relative) if in_field else None
        blocks.append(FormBlock(name, name, nodes, form, trial_factors=relative, ignores_exponent=True))
    if not absorbed:
        yield from blocks
        return
    if not blocks:
        warn(f"{transport.key}walls changes nothing: {name} has no diffusion or drift to take it to a wall.")
        return
    wall = nodes.spread(1.0 * _walls(transport, symbols, nodes, boards))
    for block in blocks:
        inner = replace(
            block, trial_factors=(1 - wall) * (1 if block.trial_factors is None else block.trial_factors)
        )
        yield replace(inner, test_factors=1 - wall)
        yield replace(inner, test=THROUGH_WALLS, test_factors=-wall)
    rate = (ufl.tr(diffusion) if diffusion.ufl_shape else diffusion) / size**2
    if drift is not None:
        rate += ufl.sqrt(dot(drift, drift) + _LEAST) / size
    drain = FormBlock(name, name, nodes, _DRAIN * rate * u * v * measure, trial_factors=wall)
    yield from (drain, replace(drain, test=THROUGH_WALLS))


def _walls(transport: Transport, symbols: Symbols, nodes: Nodes, boards: bool) -> Mask:
    field = symbols.nodal.field
    walls = wall_nodes(field, but_roads=boards)
    walls = walls if nodes is field else trace(field, nodes).apply(1.0 * walls) > 0
    if not anywhere(nodes.comm, walls):
        reason = "the domain has no walls" if nodes is field else "no road ends at a wall"
        raise InputError(f'{transport.key}walls is "absorbing", but {reason}. Remove it.')
    return walls


def _diffusion(transport: Transport, symbols: Symbols, nodes: Nodes) -> Any:
    """A scalar or a matrix, in the functions that hold the densities which it reads."""
    is_matrix = isinstance(transport.diffusion, tuple)
    if is_matrix and (nodes.place is not FIELD or nodes.domain.dimension == 1):
        raise InputError(
            f"{transport.key}diffusion is a matrix, but a line has one direction. Give one value."
        )
    given = (
        ufl.as_matrix(np.reshape(np.array(transport.diffusion, object), (2, 2)).tolist())
        if is_matrix
        else ufl.as_ufl(transport.diffusion)
    )
    if not (read := densities_in(given, symbols)):
        return given
    held = {symbol: ufl.max_value(_LEAST, symbols.density(name, nodes)) for name, symbol in read.items()}
    return ufl.replace(given, held) if is_matrix else ufl.max_value(0.0, ufl.replace(given, held))


def densities_in(expression: Any, symbols: Symbols) -> Mapping[str, Any]:
    """The symbols of the compartments, and of the population N, that an expression uses."""
    used = extract_coefficients(expression)
    return {name: symbol for name, symbol in {**symbols.u, "N": symbols.population}.items() if symbol in used}


def drift_of(transport: Transport, dimension: int) -> list[Any]:
    """One component for each axis; none without a drift. A line may have a second that is zero."""
    drift = list(transport.drift)
    if drift and (len(drift) < dimension or any(component != 0 for component in drift[dimension:])):
        form = "[x]" if dimension == 1 else "[x, y]"
        raise InputError(f"{transport.key}drift does not fit a {dimension}-D domain. Give {form}.")
    return drift[:dimension] if any(component != 0 for component in drift) else []


def _drift(transport: Transport, nodes: Nodes) -> Any:
    if not (components := drift_of(transport, nodes.domain.dimension)):
        return None
    drift, along = ufl.as_vector(components), ufl.Jacobian(nodes.mesh)[:, 0]
    return drift if nodes.place is FIELD else along * dot(along, drift) / dot(along, along)


def _added_diffusion(diffusion: Any, drift: Any, length: Any) -> Any:
    square = dot(drift, drift)
    along = dot(diffusion * drift, drift) / square if diffusion.ufl_shape else diffusion
    across = ufl.tr(diffusion) - along if diffusion.ufl_shape else diffusion
    return ufl.conditional(ufl.gt(square, _LEAST), shortfall(ufl.sqrt(square) * length, along, across), 0.0)


def shortfall(needed: Any, along: Any, across: Any) -> Any:
    """The least diffusion to add so that there is `needed` times cos(angle) at every angle to the drift.

    With one diffusion `along` and `across` it, that is `needed` less it, or 0. It takes UFL or arrays.
    """

    def positive(value: Any) -> Any:
        return (value + abs(value)) / 2

    gap = needed / 2 + positive(along - across - needed / 2)
    return positive(needed**2 / (4 * gap) + gap - along)
