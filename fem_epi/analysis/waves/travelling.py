"""From a linearised model and a speed to a wave."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from fem_epi.analysis.growth import Growth
from fem_epi.analysis.speeds import Direction, unit
from fem_epi.analysis.waves.guess import first_guess
from fem_epi.analysis.waves.search import Profile, Search
from fem_epi.analysis.waves.section import Section
from fem_epi.analysis.waves.steps import Steps
from fem_epi.analysis.waves.wave import Shape, Wave
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable, SolverError, warn
from fem_epi.parallel import on_root

SAME_SPEED = 1e-7  # the relative accuracy of the minimal speed
DOUBTFUL = 1e-3  # of a compartment's range


def travelling_wave(growth: Growth, minimal: Direction, wave: str | float) -> Wave:
    """Collective. The wave of a speed, or "minimal", in the direction of the slowest front `minimal`."""
    assert minimal.front_speed is not None
    normal = unit(minimal.angle, growth.linearised.system.domain.dimension)
    speed, decay = _leading_edge(growth, minimal, normal, wave)
    section = Section(growth.linearised, decay * normal)
    rates = growth.growth().value, speed * decay
    mode = section.mode(growth.growth(decay * normal).vector, rates[1])

    def solve() -> tuple[Shape, float]:
        kernels = {name: read.kernel for name, read in section.variables.items() if read.kernel}
        steps = {name: Steps(kernel, section.line, normal, decay) for name, kernel in kernels.items()}
        profile = Search(section, steps, mode, rates[1]).from_guess(first_guess(section, steps, mode, rates))
        _check(section, profile)
        return _shape(section, profile, decay), profile.error

    shape, error = on_root(growth.comm, solve)
    return Wave(
        speed=speed,
        minimal_speed=minimal.front_speed,
        tail_decay=decay,
        angle=minimal.angle,
        error=error,
        _infected=tuple(section.infected),
        _shape=shape,
    )


def _leading_edge(
    growth: Growth, minimal: Direction, normal: Floats, wave: str | float
) -> tuple[float, float]:
    """The speed, and the smaller decay rate at which exp(-decay z) travels at it."""
    least, steepest = minimal.front_speed, minimal.tail_decay
    assert least is not None
    assert steepest is not None
    speed = least if isinstance(wave, str) else wave
    if speed <= 0:
        raise NotApplicable(
            f"No wave profile is computed at the minimal speed {least:.4g}: a drift holds that front back. "
            "Give a speed above zero."
        )
    if abs(speed - least) <= SAME_SPEED * least:
        return least, steepest
    if speed < least:
        raise NotApplicable(
            f"No travelling wave exists at the speed {speed:.8g}: the minimal speed is {least:.8g}."
        )
    return speed, brentq(
        lambda q: growth.growth(q * normal).value - speed * q, 0, steepest, xtol=1e-300, rtol=1e-10
    )


def _check(section: Section, profile: Profile) -> None:
    edge = profile.changes[np.searchsorted(profile.grid.points, profile.grid.core[1])] @ section.mean(
        section.infected
    )
    if edge <= 0:
        raise NotApplicable(
            "No travelling wave exists at this speed: its leading edge would be negative. The front is "
            "pushed from behind, faster than the linearised model says. Give a higher speed, or simulate."
        )
    for name in section.names:
        density = (section.ahead + profile.changes) @ section.total(name).T
        if density.min() < -DOUBTFUL * np.abs(density).max():
            raise SolverError(
                f"analysis.wave: the profile that was found has a negative {name}, so it is no wave. "
                "Try a higher speed, refine the mesh, or simulate the front."
            )
    if profile.error > DOUBTFUL:
        warn(f"analysis.wave: the profile may be off by {profile.error:.1g} of its range.")


def _shape(section: Section, profile: Profile, decay: float) -> Shape:
    """With the susceptible halfway down at z = 0."""
    z, changes = profile.grid.points / decay, profile.changes
    sources = {flow.source for flow in section.flows.flows if flow.new_infections and flow.source}
    fallen = -changes @ section.mean(sources)
    if not fallen.max() > 0:
        raise NotApplicable("No wave profile is computed: infection uses up no compartment.")
    # Where people become susceptible again, the first fall is the deepest.
    half = fallen.max() / 2
    last = np.flatnonzero(fallen > half)[-1]
    z = z - brentq(make_interp_spline(z, fallen - half, 5), z[last], z[last + 1], xtol=1e-12 / decay)
    values = section.ahead + changes
    # What is left of those who all recover is the solver's noise.
    values[0] *= np.abs(values[0]) > 1e-9 * np.abs(changes).max(axis=0)
    age_classes = {
        name: make_interp_spline(z, values[:, span].reshape(len(z), -1, section.line.size), 5)
        for name, span in section.spans.items()
    }
    ageing: dict[str, Any] = dict(section.ageing)
    cells = {name: phase.cells for name, phase in ageing.items()}
    return Shape(age_classes, z, section.line, section.people, cells, set(section.coefficient_keys))
