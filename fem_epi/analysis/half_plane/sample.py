"""The half-plane's medium on a few triangles, and the rates that it gives to the dispersion relation."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh as meshes

from fem_epi.analysis.half_plane.road_with_drift import RoadWithDrift
from fem_epi.analysis.linearised import Linearised
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import NotApplicable
from fem_epi.fem.coefficients import CoefficientSpec
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.fem.sampling import PLACE, Sampler
from fem_epi.kernels.shapes import CustomKernel, Kernel
from fem_epi.models.initial import Initial
from fem_epi.system.problem import Problem
from fem_epi.system.road_flows import RoadFlows
from fem_epi.system.system import System

CELLS = 3
INSTEAD = "Analyse a periodic_cell with walls in y, or a box."


def sample_of(problem: Problem) -> System:
    """The same medium on a small periodic cell, of which each rank has its own. It must be uniform."""
    model, domain, initial, solver = problem.model, problem.domain, problem.initial, problem.solver
    side = CELLS * domain.blueprint.sizes.size  # type: ignore[attr-defined]
    mesh = meshes.create_rectangle(MPI.COMM_SELF, [[0, 0], [side, side]], [CELLS, CELLS])
    road = meshes.locate_entities_boundary(mesh, 1, lambda x: x[1] < 1e-9 * side)
    cell = Domain(mesh, meshes.meshtags(mesh, 1, np.sort(road), 1), periodic=("x", "y"))
    infected = {unknown.name for unknown in model.unknowns() if unknown.infected}
    healthy = {name: value for name, value in initial.densities.items() if name not in infected}

    def varying(specs: Mapping[str, CoefficientSpec]) -> list[str]:
        # Each parameter is judged by itself, so a formula may take it for a number.
        given = {spec.label or f"model.{key}": spec.value for key, spec in specs.items()}
        nodes = nodes_of(cell, solver.degree)
        return [key for key, value in given.items() if _varies(value, nodes, key, model.parameters)]

    uneven = varying(model.linked_coefficients() | problem.initial_specs(healthy))
    uneven += [
        f"interventions[{row}]"
        for row, change in enumerate(problem.interventions)
        if change.within is not None
    ]
    uneven += [f"model.{key}" for key, value in vars(model).items() if _is_lopsided(value)]
    if uneven := uneven + ["model.terms"] * bool(model.terms) + ["travel"] * bool(problem.travel):
        raise NotApplicable(
            "No answer for the unbounded half-plane, which must be the same everywhere and in every "
            f"direction: {uneven[0]} may not be. {INSTEAD}"
        )
    if any(unknown.place is ROADS and not unknown.infected for unknown in model.unknowns()):
        raise _no_answer("when the uninfected travel")
    for unknown in (unknown for unknown in model.unknowns() if unknown.absorbed):
        raise _no_answer(f"with walls that absorb {unknown.name}")
    # The infected count only if they are everywhere, and so are no outbreak.
    even: dict[str, Any] = {
        name: value
        for name, value in initial.densities.items()
        if isinstance(value, numbers.Real)
        or (isinstance(value, str) and not varying(problem.initial_specs([name])))
    }
    system = System(replace(problem, domain=cell, initial=Initial(**healthy | even)))
    _check_terms(system)
    return system


def _no_answer(circumstance: str) -> NotApplicable:
    return NotApplicable(f"No answer for the unbounded half-plane {circumstance}. {INSTEAD}")


def _check_terms(system: System) -> None:
    """The field's own threshold and final state must be those far from the edge."""
    for term in system.extra_terms:
        if not isinstance(term, RoadFlows):
            raise _no_answer(f"with {term.key}")
        if len(system.infected) > 2:
            raise _no_answer("with flows along the road and several infected compartments")
        if any(flow.source not in system.infected for flow in term.flows):
            raise _no_answer("when flows along the road infect, or act on the uninfected")
    for transport in (
        transport for transport in system.movement.transports if transport.nodes.place is FIELD
    ):
        diffusion, drift = transport.values(0.0, system.layout.views(system.start))
        if drift[:, 1].any():
            raise _no_answer(f"when {transport.statement.key}drift crosses its edge")
        if diffusion[:, 0, 1].any():
            raise _no_answer(f"when the axes of {transport.statement.key}diffusion are oblique to its edge")


def rates_of(linear: Linearised, growth: float) -> RoadWithDrift:
    """Those of one infected compartment that grows at this rate, from what the terms do to exp(-q.x)."""
    system, size = linear.system, 1 / linear.system.field.cell_sizes[0]
    names = sorted(system.infected, key=lambda name: system.unknowns[name].place is ROADS)
    couplings = system.linearise(0.0, linear.state, [system.movement, *system.extra_terms])

    def rates(place: Place, exponent: Floats) -> Floats:
        """What a unit of each compartment gives to each, per area or per length."""
        gains = np.zeros((len(names), len(names)))
        for coupling in couplings:
            if coupling.place is place and coupling.source in names and coupling.target in names:
                operator = coupling.operator and coupling.operator.with_exponent(exponent)
                image = replace(coupling, operator=operator).apply(
                    np.ones((1, system.layout[coupling.source].size))
                )
                gains[names.index(coupling.target), names.index(coupling.source)] += (
                    system.layout[coupling.target].weights @ image[0]
                )
        return gains / system.coefficients.nodes[place].extent

    def transport(place: Place, axis: int) -> tuple[float, float]:
        """The diffusion and the drift along an axis."""
        row = int(place is ROADS)
        back, level, forth = (rates(place, sign * size * np.eye(2)[axis])[row, row] for sign in (-1, 0, 1))
        diffusion, drift = (forth + back - 2 * level) / (2 * size**2), (forth - back) / (2 * size)
        rounding = 1e-11 * (abs(forth) + abs(back) + abs(level))
        return float(diffusion * (diffusion * size**2 > rounding)), float(
            drift * (abs(drift) * size > rounding)
        )

    (along, drift), (across, _) = transport(FIELD, 0), transport(FIELD, 1)
    in_field = RoadWithDrift(growth=growth, diffusion_along=along, diffusion_across=across, drift=drift)
    if len(names) < 2:
        return in_field
    (field_gain, leaving), (entry, road_gain) = rates(ROADS, np.zeros(2)).tolist()
    road_diffusion, road_drift = transport(ROADS, 0)
    return replace(
        in_field,
        road_diffusion=road_diffusion,
        road_drift=road_drift,
        road_entry=entry,
        road_exit=leaving,
        field_loss=-field_gain,
        road_loss=-road_gain,
    )


def _varies(value: Any, nodes: Nodes, key: str, parameters: Iterable[str]) -> bool:
    if isinstance(value, str) or (callable(value) and not isinstance(value, ufl.core.expr.Expr)):
        return bool(Sampler(value, nodes, key, ("t", "age", *parameters)).names & set(PLACE))
    return not isinstance(value, numbers.Real)


def _is_lopsided(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_is_lopsided, value.values()))
    return isinstance(value, CustomKernel) or (isinstance(value, Kernel) and bool(value.mean(2).any()))
