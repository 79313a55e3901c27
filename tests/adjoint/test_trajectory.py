"""Checkpointing gives every state back, in bounded memory and with few repeated steps."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from fem_epi.adjoint.trajectory import CHECKPOINTS, Trajectory


def reversed_run(count, room):
    """A run whose state counts its steps: the states backwards, the most held at once, and the repeats."""
    control = SimpleNamespace(step=1.0, state=np.zeros(1), problem=SimpleNamespace(window=(0, count)))
    trajectory, held, repeats = Trajectory(control, room), [], []
    trajectory.on_output(0.0, control.state)
    for _ in range(count):
        control.state += 1
        trajectory.on_step(control.state[0], control.state)
        trajectory.after_step(control.state[0])
        held.append(len(trajectory._states))

    def advance(step, state):
        assert step.start == state[0]
        held.append(len(trajectory._states) + 1)
        repeats.append(step)
        return state + 1

    return [(step.start, state[0]) for step, state in trajectory.backwards(advance)], max(held), len(repeats)


@given(st.integers(1, 700), st.integers(3, 60))
@example(1000, 6)
def test_every_state_comes_back_within_the_room(count, room):
    states, held, _ = reversed_run(count, room)
    assert states == [(number, number) for number in reversed(range(count))]
    assert held <= room


@pytest.mark.parametrize(("count", "repeats"), [(30, 0), (300, 1), (3000, 2)])
def test_a_step_is_repeated_only_a_few_times(count, repeats):
    assert reversed_run(count, CHECKPOINTS)[2] <= repeats * count
