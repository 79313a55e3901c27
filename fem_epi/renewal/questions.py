"""Simulate and analyse the general renewal equation. Both are collective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from fem_epi.analysis.speeds import Direction
from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain, Point
from fem_epi.errors import InputError, finite, positive, recorded_warnings
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.points import Points, place_on_land
from fem_epi.kernels.symmetry import NO_THRESHOLD
from fem_epi.models.renewal import Renewal
from fem_epi.renewal.spectrum import RenewalSpectrum, limit
from fem_epi.renewal.system import RenewalSystem, RenewalTimeLoop
from fem_epi.results.settings import Output
from fem_epi.system.settings import Solver

FADES = "R0 is at most 1, so an outbreak fades: there are no fronts, and u tends to 0 far from the forcing."
BOUNDED = "The domain is bounded, so R0 is lambda_R, and fronts have no speed."


@dataclass(frozen=True)
class RenewalResult:
    """u at each of `times`, as a whole and at each probe."""

    times: Floats
    u: list[fem.Function]
    probes: dict[str, Floats]
    warnings: list[str]
    ts: Any


@dataclass(frozen=True)
class RenewalAnalysis:
    """On a periodic cell `R0` is lambda_1 and `final` is U; between walls, lambda_R and u's limit."""

    R0: float
    growth_rate: float
    directions: list[Direction]
    final: fem.Function
    probes: dict[str, float]  # of `final`
    notes: list[str]  # what does not apply, and why
    warnings: list[str]
    eps: Any


def simulate_renewal(
    model: Renewal,
    domain: Domain,
    end: float,
    *,
    times: Sequence[float] = (),
    probes: Mapping[str, Point] | None = None,
    solver: Solver | None = None,
) -> RenewalResult:
    """Solve the equation, and keep u at time 0, at `times` and at the `end`."""
    _check(model)
    output, solver = Output(times=times, probes=probes or {}), solver or Solver()
    with recorded_warnings() as warnings, solver.options():
        schedule = output.schedule(positive("time.end", end), Calendar())
        system = RenewalSystem(model, domain.for_run(), solver)
        model.check_rounding()
        points, loop = _points(system.nodes, output), RenewalTimeLoop(system)
        fields = list(loop.through(schedule))
    series = dict(zip(output.probes, np.array([points(u) for u in fields]).T, strict=True))
    functions = [system.nodes.function(u, "u") for u in fields]
    return RenewalResult(np.array(schedule), functions, series, warnings, loop.ts)


def analyse_renewal(
    model: Renewal,
    domain: Domain,
    *,
    angles: Sequence[float] = (0,),
    probes: Mapping[str, Point] | None = None,
    solver: Solver | None = None,
) -> RenewalAnalysis:
    """The threshold, the speeds at `angles`, in degrees from the x axis, and the limit of u."""
    _check(model)
    output, solver = Output(probes=probes or {}), solver or Solver()
    angles = [finite("analysis.angles", angle) for angle in angles]
    with recorded_warnings() as warnings, solver.options():
        model.check_hypotheses()
        system = RenewalSystem(model, domain, solver)
        points, spectrum, layers = (
            _points(system.nodes, output),
            RenewalSpectrum(system),
            system.memory.layers,
        )
        growth, threshold = spectrum.growth(), spectrum.multiplier()
        notes = [NO_THRESHOLD] if domain.periodic and not layers.symmetric else []
        spreads = bool(domain.periodic) and threshold > 1
        directions = spectrum.directions(angles, notes) if spreads else []
        if not spreads:
            notes.append(FADES if domain.periodic else BOUNDED)
        final: Floats = np.zeros(system.nodes.size)
        if spreads or not domain.periodic:
            final = limit(system, forced=not domain.periodic)
    at_probes = dict(zip(output.probes, points(final).tolist(), strict=True))
    function, eps = system.nodes.function(final, "u"), spectrum.principal.eps
    return RenewalAnalysis(threshold, growth, directions, function, at_probes, notes, warnings, eps)


def _check(model: object) -> None:
    if not isinstance(model, Renewal):
        raise InputError(f"model is a {type(model).__name__}. Give a Renewal, or call simulate or analyse.")


def _points(nodes: Nodes, output: Output) -> Points:
    places = [place_on_land(nodes, point, f"output.probes.{name}") for name, point in output.probes.items()]
    return Points(nodes, np.array(places))
