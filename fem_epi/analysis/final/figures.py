"""The figures and maps of a final state."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fem_epi.analysis.final.state import Ending
from fem_epi.analysis.final.strength import RenewalEnding
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.not_applicable import noting_reason
from fem_epi.analysis.result import Answers, Final, RoadEffect
from fem_epi.analysis.speeds import leads_away, steady_decay
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.places import ROADS
from fem_epi.fem.points import Points
from fem_epi.parallel import anywhere, largest

NOTICEABLE = 1e-6  # of the largest density of infections


def final_of(
    growth: Growth, answers: Answers, places: Mapping[str, Floats], angles: Sequence[float], *, maps: bool
) -> Final:
    """The figures and maps of the final state.

    Collective. On an unbounded domain it is the state far from any outbreak."""
    linear, system = growth.linearised, growth.linearised.system
    field, endless = system.field, any(linear.open_axes)
    start = linear.state if endless else _seeded(linear)
    ending: Ending | RenewalEnding
    if system.integral_terms:
        ending = RenewalEnding(system, start, invaded=endless and answers.spreads, forced=not endless)
    else:
        ending = Ending(linear, start, invaded=endless and answers.spreads)
    left, people = (np.sum(list(by_name.values()), axis=0) for by_name in (ending.left, ending.susceptible))
    infections = field.integrate(ending.infections)
    final = Final(field.integrate(left) / field.extent, infections / (field.integrate(people) or math.inf))
    if places:
        values = Points(field, np.array(list(places.values())))(left)
        final.probes = {name: {"S": float(value)} for name, value in zip(places, values, strict=True)}
    if endless:
        with noting_reason(answers.notes):
            final.tail_angle = _tail_angle(linear, angles) if maps else 0.0
            final.tail_decay = _tail_decay(linear.at(ending.state), final.tail_angle)
    else:
        final.infections = infections
    for name, entered in ending.entered.items():
        ages, density = linear.aged[name].stationary(entered, system.layout.views(start)[name])
        final.age_profile = {"age": ages, name: linear.comm.allreduce(density @ field.weights) / field.extent}
    if maps:
        answers.nodal["final_S"] = field, left
        answers.nodal["infections"] = field, ending.infections
        answers.nodal["attack_rate"] = field, ending.infections / np.where(people > 0, people, np.nan)
        if isinstance(ending, RenewalEnding):
            answers.nodal["final_u"] = field, ending.u
        elif infections and any(system.unknowns[name].place is ROADS for name in linear.names):
            with noting_reason(answers.notes):
                final.roads = _road_effect(linear, start, ending, answers)
    return final


def _seeded(linear: Linearised) -> Floats:
    """With constant rates, the time of an outbreak does not change the end."""
    system = linear.system
    state = system.start.copy()
    rounds = [event for campaign in system.campaigns for event in campaign.rounds(0.0, system.ageing)]
    for event in sorted([*system.outbreaks, *rounds], key=lambda event: event.time):
        event.apply(system.layout.views(state))
    infected = anywhere(linear.comm, [system.layout.views(state)[name].any() for name in linear.names])
    if not (infected or system.integral_terms):
        raise NotApplicable("No final state: nobody is infected at the start. Give initial.outbreaks.")
    return state


def _tail_angle(linear: Linearised, angles: Sequence[float]) -> float:
    """Along the roads if they all run one way, and else the first direction in which the domain goes on."""
    options = [*angles, 0.0, 90.0]
    if road := linear.system.road:
        steps = np.diff(road.dof_x[road.cells[:, :2]], axis=1)[:, 0]
        mine = np.unique(np.degrees(np.arctan2(steps[:, 1], steps[:, 0])).round(6) % 180)[:2]
        if len(headings := set(np.concatenate(linear.comm.allgather(mine)).tolist())) == 1:
            options.insert(0, headings.pop())
    return next(angle for angle in options if leads_away(angle, linear.open_axes))


def _tail_decay(behind: Linearised, angle: float) -> float:
    growth = Growth(behind)
    if not growth.alive:
        raise NotApplicable("The final state has no tail: nobody can be infected in it.")
    return steady_decay(
        lambda q: growth.reproduction(q).value,
        angle,
        behind.open_axes,
        behind.decay_guess,
        behind.decay_limit,
    )


def _road_effect(linear: Linearised, start: Floats, ending: Ending, answers: Answers) -> RoadEffect:
    """The same outbreak on the same land without roads. Those who start on a road are left out of it."""
    field, alone = linear.system.field, Linearised(linear.system, linear.state, roads=False)
    invaded = any(linear.open_axes) and Growth(alone).reproduction().value > 1
    without = Ending(alone, start, invaded=invaded).infections
    effect = ending.infections - without
    answers.nodal["road_effect"] = field, effect
    slack = NOTICEABLE * largest(linear.comm, ending.infections)
    raised, lowered = (field.integrate(1.0 * (sign * effect > slack)) / field.extent for sign in (1, -1))
    return RoadEffect(field.integrate(without), field.integrate(effect), raised, lowered)
