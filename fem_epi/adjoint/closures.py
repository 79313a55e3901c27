"""What closing a link really changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from fem_epi.adjoint.scheme import Scheme, Step
from fem_epi.adjoint.trajectory import Trajectory
from fem_epi.arrays import Floats, Mask
from fem_epi.simulation.time_loop import TimeLoop
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

CLOSED = ("road_entry", "road_diffusion")  # the rates that are zero on a closed link
_WORSE = 3.0  # how many times the open run's error, or the tolerance, a repeated step may make


def closed_system(problem: Problem, keys: Sequence[str], cells: Mask) -> System:
    """Collective. The problem with these coefficients zero on some of this rank's road cells."""
    system = System(problem)
    for coefficient in (system.coefficients[key] for key in keys):
        coefficient.by_cell = ~cells * (1.0 if coefficient.by_cell is None else coefficient.by_cell)
    return system


def final_state(
    system: System, trajectory: Trajectory, errors: Sequence[float], on_step: Callable[[float], None]
) -> Floats:
    """Collective. The last state of a changed system. `errors` are those of the trajectory's steps.

    The same steps are taken, so that their errors cancel and a small effect is not lost in them. If the
    change has moved the epidemic to a time of long steps, it gets steps of its own.
    """
    end = trajectory.steps[-1].start + trajectory.steps[-1].length
    # An event may hold terms of its own system.
    events, scheme, state = iter(system.events(end * (1 + 1e-9))), Scheme(system), system.start.copy()
    for _ in trajectory.first_events:
        next(events).apply(system.layout.views(state))
    for step, error in zip(trajectory.steps, errors, strict=True):
        step = Step(step.start, step.length, step.window, [next(events) for _ in step.events])
        state = scheme.advance(step, state)
        if system.solver.step is None and not scheme.error(step) <= _WORSE * max(error, 1.0):
            del scheme
            control = StepControl(system, system.start)
            TimeLoop(control, [0.0, end], []).run()
            return control.state
        on_step(step.start + step.length)
    return state
