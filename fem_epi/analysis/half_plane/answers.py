"""The answers for the unbounded half-plane, from the dispersion relation of its medium."""

import math
from dataclasses import replace

import numpy as np

from fem_epi.analysis.half_plane.road_and_field import RoadAndField, omega
from fem_epi.analysis.half_plane.road_with_drift import RoadWithDrift
from fem_epi.analysis.half_plane.sample import INSTEAD, rates_of, sample_of
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.questions import Questions
from fem_epi.analysis.result import Answers
from fem_epi.analysis.seasons.repetition import changing_key
from fem_epi.analysis.speeds import Direction, unit
from fem_epi.errors import NotApplicable
from fem_epi.fem.places import ROADS
from fem_epi.system.system import System

__all__ = ["answer", "sample_of"]


def answer(system: System, questions: Questions, answers: Answers) -> None:
    """Fill in `answers` from the sample of a half-plane."""
    travel = any(unknown.place is ROADS for unknown in system.unknowns.values())
    if travel and questions.period and (key := changing_key(system)):
        raise NotApplicable(
            f"No answer for the unbounded half-plane beside a road when {key} changes in time. {INSTEAD}"
        )
    inside = [angle for angle in questions.angles if unit(angle)[1] >= 0]
    asked = replace(questions, angles=() if travel else questions.angles, probes={}, roads=False, maps=False)
    linear = replace(asked, outline=asked.outline and not travel).ask(system, answers)
    spreads = answers.spreads
    if answers.final:
        answers.final.probes = {name: {"S": answers.final.S} for name in questions.probes}
    if spreads and questions.wave is not None and travel:
        answers.notes.append(
            "No travelling wave: beside a road, its profile is not a function of one variable."
        )
    if len(linear.names) == 1 and not (linear.aged or linear.contacts or answers.period):
        _one_compartment(linear, questions, answers)
    elif travel:
        answers.notes.append(
            f"No speeds or decay rates: the closed forms beside a road are for one infected compartment. "
            f"{INSTEAD}"
        )
        answers.growth_rate = answers.growth_rate if spreads else None
        if answers.final:
            answers.final.tail_decay = None
    if answers.outline is not None:
        answers.outline = np.maximum(answers.outline, [-np.inf, 0])
    if spreads and len(inside) < len(questions.angles):
        answers.directions = [
            direction if direction.angle in inside else Direction(direction.angle)
            for direction in answers.directions
        ]
        answers.notes.append(
            "No speed at angles outside 0 to 180 degrees, which point out of the half-plane."
        )


def _one_compartment(linear: Linearised, questions: Questions, answers: Answers) -> None:
    assert answers.growth_rate is not None
    rates = rates_of(linear, answers.growth_rate)
    if not min(rates.diffusion_along, rates.diffusion_across) > 0:
        if answers.spreads:
            answers.notes.append("No speeds: the half-plane's closed forms need diffusion in the field.")
        return
    alike = [
        (rates.diffusion_along, rates.diffusion_across),
        (rates.field_loss, rates.road_entry),
        (rates.road_loss, rates.road_exit),
    ]
    if (
        rates.drift
        or rates.road_drift
        or not all(
            math.isclose(*pair, rel_tol=1e-9, abs_tol=1e-11 * linear.scale * (not pair[1])) for pair in alike
        )
    ):
        _with_drift(rates, questions, answers)
    else:
        plain = RoadAndField(
            rates.growth, rates.diffusion_along, rates.road_diffusion, rates.road_entry, rates.road_exit
        )
        _closed_forms(plain, questions, answers)


def _with_drift(rates: RoadWithDrift, questions: Questions, answers: Answers) -> None:
    answers.growth_rate = rates.rate_along(0.0)
    if answers.spreads:
        answers.directions = [rates.direction(angle) for angle in questions.angles]
        answers.outline = rates.outline() if questions.outline else None
        for direction in answers.directions:
            note = f"An outbreak does not spread at {direction.angle:g} degrees: a drift carries it away."
            if (
                direction.front_speed is not None
                and not direction.spreading_speed
                and note not in answers.notes
            ):
                answers.notes.append(note)
    if answers.final and answers.final.tail_decay:
        answers.final.tail_decay = rates.tail_decay(answers.final.tail_decay)


def _closed_forms(rates: RoadAndField, questions: Questions, answers: Answers) -> None:
    answers.growth_rate, answers.half_plane = rates.growth_rate, {}
    facts, interior = answers.half_plane, rates.interior
    if answers.spreads:
        answers.directions = [rates.direction(angle) for angle in questions.angles]
        answers.cone_angle, facts["field_speed"] = rates.cone_angle, rates.field_speed
        if questions.outline:
            angles = 90 * (1 - np.cos(np.linspace(0, np.pi, 181)))
            answers.outline = np.array([unit(a) * (rates.direction(a).spreading_speed or 0) for a in angles])
    if answers.spreads and rates.is_open:
        facts |= {
            "road_speed": rates.direction(0).spreading_speed,
            "interior_road_speed": interior.direction(0).spreading_speed,
            "interior_cone_angle": interior.cone_angle,
            "lambda": rates.exchange_number,
            "omega": omega(rates.exchange_number),
        }
    if rates.is_open and answers.R0 not in (None, 1, math.inf):
        recovery = rates.growth / ((answers.R0 or 0) - 1)
        facts |= {
            "diffusion_ratio": rates.road_diffusion / rates.diffusion,
            "scaled_exit": rates.road_exit / recovery,
            "scaled_entry": rates.road_entry / math.sqrt(rates.diffusion * recovery),
        }
    if answers.final and answers.final.tail_decay and rates.is_open:
        behind = replace(rates, growth=-rates.diffusion * answers.final.tail_decay**2)
        facts |= {
            "field_tail_decay": answers.final.tail_decay,
            "interior_tail_decay": behind.interior.tail_decay,
        }
        answers.final.tail_decay = behind.tail_decay
