"""The unbounded half-plane. A few triangles of the same medium give the rates that its closed forms need."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh as meshes

from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.questions import Questions
from fem_epi.analysis.result import Answers
from fem_epi.analysis.road_and_field import RoadAndField, omega
from fem_epi.analysis.speeds import Direction, unit
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import NotApplicable
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import PLACE, Sampler
from fem_epi.kernels.shapes import CustomKernel, Kernel
from fem_epi.models.initial import Initial
from fem_epi.system.problem import Problem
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
    # Each parameter is judged by itself, so a formula may take it for a number.
    specs = model.linked_coefficients()
    given = {spec.label or f"model.{key}": spec.value for key, spec in specs.items()}
    given |= {f"initial.{name}": value for name, value in healthy.items()}
    uneven = [
        key
        for key, value in given.items()
        if _varies(value, nodes_of(cell, solver.degree), key, model.parameters)
    ]
    uneven += [
        f"interventions[{row}]" for row, each in enumerate(problem.interventions) if each.within is not None
    ]
    uneven += [f"model.{key}" for key, value in vars(model).items() if _is_lopsided(value)]
    if uneven := uneven + ["model.terms"] * bool(model.terms) + ["travel"] * bool(problem.travel):
        raise NotApplicable(
            "No answer for the unbounded half-plane, which must be the same everywhere and in every "
            f"direction: {uneven[0]} may not be. {INSTEAD}"
        )
    if any(unknown.place is ROADS and not unknown.infected for unknown in model.unknowns()):
        raise NotApplicable(f"No answer for the unbounded half-plane when the uninfected travel. {INSTEAD}")
    system = System(replace(problem, domain=cell, initial=Initial(**healthy)))
    for term in system.extra_terms:
        raise NotApplicable(f"No answer for the unbounded half-plane with {term.key}. {INSTEAD}")
    return system


def answer(system: System, questions: Questions, found: Answers) -> None:
    """Fill in `found` from the sample of a half-plane."""
    travel = any(unknown.place is ROADS for unknown in system.unknowns.values())
    inside = [angle for angle in questions.angles if unit(angle)[1] >= 0]
    asked = replace(questions, angles=() if travel else questions.angles, probes={}, roads=False, maps=False)
    linear = replace(asked, outline=asked.outline and not travel).ask(system, found)
    spreads = found.spreads
    if found.final:
        found.final.probes = {name: {"S": found.final.S} for name in questions.probes}
    if spreads and questions.wave is not None and travel:
        found.notes.append(
            "No travelling wave: beside a road, its profile is not a function of one variable."
        )
    if len(linear.names) == 1 and not (linear.aged or linear.contacts):
        _closed_forms(linear, questions, found)
    elif travel:
        found.notes.append(
            f"No speeds or decay rates: the closed forms beside a road are for one infected compartment. "
            f"{INSTEAD}"
        )
        found.growth_rate = found.growth_rate if spreads else None
        if found.final:
            found.final.tail_decay = None
    if found.outline is not None:
        found.outline = np.maximum(found.outline, [-np.inf, 0])
    if spreads and len(inside) < len(questions.angles):
        found.directions = [
            each if each.angle in inside else Direction(each.angle) for each in found.directions
        ]
        found.notes.append("No speed at angles outside 0 to 180 degrees, which point out of the half-plane.")


def _closed_forms(linear: Linearised, questions: Questions, found: Answers) -> None:
    assert found.growth_rate is not None
    rates = RoadAndField(found.growth_rate, *_movement(linear.system))
    if not rates.diffusion > 0:
        if found.spreads:
            found.notes.append("No speeds: the half-plane's closed forms need diffusion in the field.")
        return
    found.growth_rate, found.half_plane = rates.growth_rate, {}
    facts, interior = found.half_plane, rates.interior
    if found.spreads:
        found.directions = [rates.direction(angle) for angle in questions.angles]
        found.cone_angle, facts["field_speed"] = rates.cone_angle, rates.field_speed
        if questions.outline:
            angles = 90 * (1 - np.cos(np.linspace(0, np.pi, 181)))
            found.outline = np.array([unit(a) * (rates.direction(a).spreading_speed or 0) for a in angles])
    if found.spreads and rates.is_open:
        facts |= {
            "road_speed": rates.direction(0).spreading_speed,
            "interior_road_speed": interior.direction(0).spreading_speed,
            "interior_cone_angle": interior.cone_angle,
            "lambda": rates.exchange_number,
            "omega": omega(rates.exchange_number),
        }
    if rates.is_open and found.R0 not in (None, 1):
        recovery = rates.growth / ((found.R0 or 0) - 1)
        facts |= {
            "diffusion_ratio": rates.road_diffusion / rates.diffusion,
            "scaled_exit": rates.road_exit / recovery,
            "scaled_entry": rates.road_entry / math.sqrt(rates.diffusion * recovery),
        }
    if found.final and found.final.tail_decay and rates.is_open:
        behind = replace(rates, growth=-rates.diffusion * found.final.tail_decay**2)
        facts |= {
            "field_tail_decay": found.final.tail_decay,
            "interior_tail_decay": behind.interior.tail_decay,
        }
        found.final.tail_decay = behind.tail_decay


def _movement(system: System) -> list[float]:
    """d, and with a road D, nu and mu, from what the movement does to 1 and to exp(-q x)."""
    names = sorted(system.infected, key=lambda name: system.unknowns[name].place is ROADS)
    movement, field, road = system.movement, system.field, system.road
    spans, scaling, exponent = (
        [block.span for block in movement.layout(names).values()],
        movement.scaling(names),
        1 / field.cell_sizes[0],
    )

    def sums(along: float) -> Floats:
        whole = (
            movement.matrix(0.0, names, exponent=np.array([along, 0])).convert("dense").getDenseArray().copy()
            * scaling
        )
        return np.array([[whole[rows, columns].sum() for columns in spans] for rows in spans])

    level = sums(0.0)
    spread = (level - sums(exponent)) / exponent**2
    if road is None or len(names) < 2:
        return [float(spread[0, 0] / field.extent)]
    on_road = np.array([spread[1, 1], -level[1, 0], -level[0, 1]]) / road.extent
    return [float(spread[0, 0] / field.extent), *on_road.tolist()]


def _varies(value: Any, nodes: Nodes, key: str, parameters: Iterable[str]) -> bool:
    if isinstance(value, str) or (callable(value) and not isinstance(value, ufl.core.expr.Expr)):
        return bool(Sampler(value, nodes, key, ("t", "age", *parameters)).names & set(PLACE))
    return not isinstance(value, numbers.Real)


def _is_lopsided(value: Any) -> bool:
    return isinstance(value, CustomKernel) or (isinstance(value, Kernel) and bool(value.mean(2).any()))
