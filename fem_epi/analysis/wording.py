"""An analysis in sentences and tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from typing import Any

from fem_epi.analysis.result import Answers, Final
from fem_epi.analysis.speeds import Direction
from fem_epi.results.accuracy import accuracy_sentence

type Table = tuple[str, Sequence[str], Sequence[Sequence[Any]]]

HALF_PLANE = {
    "field_speed": "speed without the road, c_SIR",
    "road_speed": "speed along the road",
    "interior_road_speed": "speed along the same road with land on both sides",
    "interior_cone_angle": "cone angle with land on both sides",
    "lambda": "lambda = mu d / (nu c_SIR)",
    "omega": "omega: c_road / (c_SIR sqrt(D/d)) for a fast road and exchange",
    "diffusion_ratio": "D / d",
    "scaled_exit": "mu / alpha",
    "scaled_entry": "nu / sqrt(d alpha)",
    "field_tail_decay": "tail decay without the road",
    "interior_tail_decay": "tail decay with land on both sides",
}


def sentences(answers: Answers) -> Iterator[str]:
    """The answer, or the reason why there is none."""
    if answers.R0 is None:
        yield from answers.notes
        return
    verdict = (
        "takes off" if answers.spreads else "fades" if answers.R0 < 1 - 1e-8 else "lies on the threshold"
    )
    yield f"R0 is {shown(answers.R0, 4)}: a small outbreak {verdict}."
    if answers.period:
        yield f"The rates repeat every {answers.period:g}, and all figures are over whole periods."
    if answers.strains:
        yield f"Each figure is the largest over {len(answers.strains)} strains."
    if (rate := answers.growth_rate) is not None and math.isfinite(rate) and abs(answers.R0 - 1) > 1e-8:
        change = (
            f", so cases {'double' if rate > 0 else 'halve'} in {math.log(2) / abs(rate):.3g}" if rate else ""
        )
        yield f"The growth rate is {rate:.4g}{change}."
    if speeds := [ray for ray in answers.directions if ray.spreading_speed is not None]:
        ordered = sorted(
            speeds, key=lambda ray: round((ray.spreading_speed or 0) / (speeds[0].spreading_speed or 1), 5)
        )
        ends = dict.fromkeys(
            f"{e.spreading_speed:.4g} at {e.angle:g} degrees" for e in (ordered[-1], ordered[0])
        )
        yield f"It spreads at a speed of {', and '.join(ends)}."
    if answers.cone_angle:
        yield f"The road speeds it up within {answers.cone_angle:.3g} degrees of itself."
    if answers.final:
        yield from _final(answers.final)
    if answers.wave:
        yield from answers.wave.sentences()
    if answers.accuracy:
        yield accuracy_sentence(answers.accuracy)


def _final(final: Final) -> Iterator[str]:
    if final.infections is not None:
        count = shown(final.infections, 4)
        yield f"It ends with {count} infections, {final.attack_rate:.1%} of the susceptible."
    elif final.attack_rate:
        yield f"Far from where it began, it infects {final.attack_rate:.1%} of the susceptible."
    if final.tail_decay is not None:
        yield f"The final state nears its far value at a rate of {final.tail_decay:.4g} per length."
    if (roads := final.roads) and roads.share_raised + roads.share_lowered:
        yield (
            f"The roads raise infections on {roads.share_raised:.0%} of the land and lower them on "
            f"{roads.share_lowered:.0%}, a net change of {roads.infections_added:+.4g}"
            f"{' per cell' if final.infections is None else ''}."
        )


def tables(answers: Answers) -> Iterator[Table]:
    """Some may have no rows."""
    header = ("angle", "front speed", "tail decay", "spreading speed")
    yield "Speeds", header, [astuple(ray) for ray in answers.directions]
    strains = [
        (" ".join(strain.compartments), strain.R0, strain.growth_rate, _range_of_speeds(strain.directions))
        for strain in answers.strains
    ]
    yield "Strains", ("compartments", "R0", "growth rate", "front speed"), strains
    rows = [
        (p.people, p.area, ", ".join(f"{x:.5g}" for x in p.centre), p.R0, p.growth_rate)
        for p in answers.pieces
    ]
    yield "Pieces", ("people", "area", "centre", "R0", "growth rate"), rows
    yield (
        "Half-plane",
        ("quantity", "value"),
        [(HALF_PLANE[k], v) for k, v in (answers.half_plane or {}).items()],
    )
    probes = answers.final.probes if answers.final else {}
    yield "Final state", ("probe", "S"), [(name, values["S"]) for name, values in probes.items()]
    several = sum(map(bool, answers.disease_free.values())) > 1
    yield "Without disease", ("compartment", "mean density"), list(answers.disease_free.items()) * several


def _range_of_speeds(directions: Sequence[Direction]) -> str:
    speeds = sorted(ray.front_speed for ray in directions if ray.front_speed is not None)
    return " to ".join(dict.fromkeys(map(shown, speeds[:1] + speeds[-1:]))) or "-"


def filled_tables(answers: Answers) -> list[Table]:
    """The tables that have rows."""
    return [table for table in tables(answers) if table[2]]


def printed(answers: Answers) -> str:
    """For a terminal."""
    blocks = ["\n".join(sentences(answers))]
    for title, header, rows in filled_tables(answers):
        cells = [list(header), *([shown(value) for value in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        blocks.append("\n  ".join([title, *lines]))
    if answers.R0 is not None and answers.notes:
        blocks.append("\n".join(answers.notes))
    return "\n\n".join(blocks)


def shown(value: Any, digits: int = 6) -> str:
    """A number to so many digits, or text without control characters."""
    if isinstance(value, str):
        return "".join(letter if letter.isprintable() else " " for letter in value)
    if value is None or value == math.inf:
        return "-" if value is None else "infinite"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"
