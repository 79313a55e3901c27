"""The renewal equation for u alone: `simulate` and `analyse` with one person per area, and no files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from fem_epi.analysis.final.strength import RenewalEnding
from fem_epi.analysis.result import Answers
from fem_epi.analysis.speeds import Direction
from fem_epi.analysis.strain_speeds import describe_speeds
from fem_epi.analysis.threshold import threshold
from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain, Point
from fem_epi.errors import InputError, finite, positive, recorded_warnings
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.points import Points, place_on_land
from fem_epi.kernels.symmetry import NO_THRESHOLD
from fem_epi.models.initial import Initial
from fem_epi.models.renewal import Renewal
from fem_epi.results.observer import Observer
from fem_epi.results.settings import Output
from fem_epi.simulation.time_loop import TimeLoop
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.problem import Problem
from fem_epi.system.settings import Solver
from fem_epi.system.system import System

FADES = "R0 is at most 1, so an outbreak fades: there are no fronts, and u tends to 0 far from the forcing."
BOUNDED = "The domain is bounded, so R0 is lambda_R, and fronts have no speed."


@dataclass(frozen=True)
class RenewalResult:
    """What `simulate_renewal` returns.

    Attributes:
        times: The output times.
        u: The strength of infection at each, as a DOLFINx function.
        probes: Its values over `times`, by the probe's name.
        warnings: The reasons to doubt it.
        ts: The PETSc TS that made it.
    """

    times: Floats
    u: list[fem.Function]
    probes: dict[str, Floats]
    warnings: list[str]
    ts: Any


@dataclass(frozen=True)
class RenewalAnalysis:
    """What `analyse_renewal` returns.

    Attributes:
        R0: lambda_1 on a periodic cell, and lambda_R between walls.
        growth_rate: That of a small outbreak, per unit of time.
        directions: The speeds at each angle, as in `Analysis`.
        final: The periodic limit U, or between walls the limit of u under the forcing.
        probes: Its value at each probe.
        notes: What does not apply, and why.
        warnings: The reasons to doubt an answer.
        eps: The SLEPc `EPS` that found the eigenvalues.
    """

    R0: float
    growth_rate: float
    directions: list[Direction]
    final: fem.Function
    probes: dict[str, float]
    notes: list[str]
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
    """Solve the renewal equation with S0 = 1, and keep u. `simulate` does more. Collective.

    Args:
        model: The equation.
        domain: Where it holds.
        end: The last time, in the model's unit.
        times: Those at which u is kept, beside 0 and `end`. Default: none.
        probes: Points by name, at which u is reported. Default: none.
        solver: How to discretise and solve. Default: `Solver()`.

    Returns:
        u at each of those times.
    """
    _check(model)
    output, solver = Output(times=times, probes=probes or {}), solver or Solver()
    with recorded_warnings() as warnings, solver.options():
        schedule = output.schedule(positive("time.end", end), Calendar())
        system = System(Problem(model, domain.for_run(), Initial(), solver))
        points, control = _points(system.field, output), StepControl(system, system.start)
        TimeLoop(control, schedule, [strengths := _Strengths(system, [])]).run()
    series = dict(zip(output.probes, np.array([points(u) for u in strengths.fields]).T, strict=True))
    functions = [system.field.function(u, "u") for u in strengths.fields]
    return RenewalResult(np.array(schedule), functions, series, warnings, control.ts)


def analyse_renewal(
    model: Renewal,
    domain: Domain,
    *,
    angles: Sequence[float] = (0,),
    probes: Mapping[str, Point] | None = None,
    solver: Solver | None = None,
) -> RenewalAnalysis:
    """Find the renewal equation's threshold, speeds and limit with S0 = 1. `analyse` does more. Collective.

    Args:
        model: The equation.
        domain: Where it holds. Speeds need a `periodic_cell`.
        angles: The directions of the speeds, in degrees from the x axis. Default: 0 alone.
        probes: Points by name, at which the limit of u is reported. Default: none.
        solver: The element and PETSc's options. Default: `Solver()`.

    Returns:
        The answers, which are the same on every rank.
    """
    _check(model)
    output, solver, answers = Output(probes=probes or {}), solver or Solver(), Answers()
    angles, endless = [finite("analysis.angles", angle) for angle in angles], bool(domain.periodic)
    with recorded_warnings() as warnings, solver.options():
        model.check_hypotheses()
        system = System(Problem(model, domain, Initial(), solver))
        points, problems = (
            _points(system.field, output),
            threshold(system, answers, period=None, roads=True, by_piece=False),
        )
        assert answers.R0 is not None and answers.growth_rate is not None
        if endless and not all(contact.symmetric for contact in problems.whole.linearised.contacts):
            answers.notes.append(NO_THRESHOLD)
        if spreads := endless and answers.spreads:
            describe_speeds(problems, angles, answers, outline=False)
        else:
            answers.notes.append(FADES if endless else BOUNDED)
        final = RenewalEnding(system, system.start, invaded=spreads, forced=not endless).u
    return RenewalAnalysis(
        answers.R0,
        answers.growth_rate,
        answers.directions,
        system.field.function(final, "u"),
        dict(zip(output.probes, points(final).tolist(), strict=True)),
        answers.notes,
        warnings,
        answers.eps,
    )


@dataclass(frozen=True)
class _Strengths(Observer):
    """Keeps u at each output time."""

    system: System
    fields: list[Floats]

    def on_output(self, time: float, state: Floats) -> None:
        self.fields.append(self.system.layout.views(state)["u"][0].copy())


def _check(model: object) -> None:
    if not isinstance(model, Renewal):
        raise InputError(f"model is a {type(model).__name__}. Give a Renewal, or call simulate or analyse.")


def _points(nodes: Nodes, output: Output) -> Points:
    places = [place_on_land(nodes, point, f"output.probes.{name}") for name, point in output.probes.items()]
    return Points(nodes, np.array(places))
