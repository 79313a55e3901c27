"""The links in order of importance, as the columns of links.csv."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_epi.adjoint.closures import CLOSED
from fem_epi.adjoint.links import Links
from fem_epi.arrays import Floats
from fem_epi.system.problem import Problem

_ALWAYS = ("road_diffusion", "road_entry", "road_exit")


def ranked(problem: Problem, links: Links | None, by_cell: Mapping[str, Floats]) -> dict[str, Any]:
    """Collective. From each road rate's elasticity at the dofs of the road cells. Nothing is closed yet.

    A link's importance is the slope towards closing it: the sum for the rates that closing sets to zero.
    """
    lengths, midpoints = (links.lengths, links.midpoints) if links else (np.empty(0), np.empty((0, 2)))
    rates: dict[str, Floats] = dict.fromkeys(_ALWAYS, np.zeros(len(lengths)))
    rates |= {name: links.sums(values) for name, values in by_cell.items() if links}
    # A model written in Python may call its rates otherwise.
    deciding = CLOSED if by_cell.keys() & CLOSED else rates
    importance = np.sum([rates[name] for name in deciding], axis=0)
    if frame := problem.domain.frame:
        axes, midpoints = ("lon", "lat"), frame.to_lonlat(midpoints)
    else:
        axes = ("x", "y")
    columns = {
        "link": np.arange(1, len(lengths) + 1),
        "name": np.array(links.names if links else [], object),
        "length": lengths,
        **dict(zip(axes, midpoints.T, strict=True)),
        **rates,
        "importance": importance,
        "closed": np.full(len(lengths), np.nan),
    }
    if links and problem.regions:
        columns["regions"] = np.array(links.regions_crossed(problem.regions.weights(links.road)), object)
    # Rounded, so that links which are alike keep their order on any number of ranks.
    order = np.argsort([-float(f"{abs(value):.6g}") for value in importance], kind="stable")
    return {name: values[order] for name, values in columns.items()}
