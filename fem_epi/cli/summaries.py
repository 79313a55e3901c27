"""What a command found, in a few lines."""

from typing import Any

import numpy as np

from fem_epi.errors import plural
from fem_epi.results.accuracy import accuracy_sentence
from fem_epi.simulation.result import Result
from fem_epi.system.units import infected_hosts


def of_run(result: Result) -> str:
    """The size of the epidemic, its peak, and the checks on the solution."""
    summary, totals, system = result.summary, result.totals, result.system
    people = sum(totals[name][0] for name in system.people)
    infections, infected = (
        totals["infections"][-1],
        np.sum([totals[name] for name in infected_hosts(system)], 0),
    )
    share = f" ({infections / people:.1%} of {_amount(people)} people)" if people > 0 else ""
    lines = [f"{_amount(infections)} infections by time {result.times[-1]:g}{share}."]
    if system.infected:
        peak = int(infected.argmax())
        when = "still rising at the end" if peak == len(infected) - 1 else f"at time {result.times[peak]:g}"
        lines.append(f"Most infected at an output time: {_amount(infected[peak])}, {when}.")
    if "lost_at_walls" in summary:
        lines.append(f"Lost at absorbing walls: {_amount(summary['lost_at_walls'])}.")
    if summary.get("accuracy"):
        lines.append(accuracy_sentence(summary["accuracy"]))
    lines.append(
        f"{summary['unknowns']:,} unknowns, {summary['steps']:,} steps, {plural(summary['ranks'], 'rank')}; "
        f"the head count drifted by {summary['population_drift']:.1g}."
    )
    return "\n".join(lines)


def of_mesh(facts: dict[str, Any]) -> str:
    """The size and quality of a mesh, and what cleaning changed."""
    if "triangles" not in facts or "intervals" in facts:
        return f"{facts['intervals']:,} intervals over a length of {_amount(facts['length'])}."
    lines = [
        f"{facts['vertices']:,} vertices and {facts['triangles']:,} triangles over an area of "
        f"{_amount(facts['area'])}; the smallest angle is {facts['min_angle']:.1f} degrees.",
        f"Roads: a length of {_amount(facts['road_length'])} in {plural(facts['road_components'], 'piece')}.",
    ]
    if facts.get("cleaning"):
        lines.append("mesh.json lists what cleaning dropped, joined and merged.")
    return "\n".join(lines)


def _amount(number: float) -> str:
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.4g}"
