"""The ranked roads on a map, and the rates' elasticities as bars."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

from fem_epi.adjoint.links import Links
from fem_epi.adjoint.outcome import Outcome
from fem_epi.adjoint.wording import signed
from fem_epi.arrays import Floats
from fem_epi.report.base_map import BaseMap, base_map
from fem_epi.report.figures import new_figure, plain
from fem_epi.report.maps import draw_base, map_figure, outline
from fem_epi.report.palette import COAST, CURVES, INK

RANKED_ON_MAP = 10
MOST_BARS = 20
_DECADES = 3  # of importance that the colours span
_COLOURS = "RdBu_r"
_LEAST_CLOSE_UP = 0.12  # of the domain's width


def links_figure(outcome: Outcome, network: Links, table: Mapping[str, Any]) -> Figure | None:
    """Collective. The roads by importance, on rank 0. If the first few lie close, they are enlarged too."""
    system = outcome.system
    base = base_map(system.field, system.problem.regions, people=system.population.density)
    segments, of_segment = network.segments()
    if system.comm.rank:
        return None
    importance = table["importance"][np.argsort(table["link"])][of_segment]
    largest = float(np.abs(importance).max()) or 1.0
    scale = SymLogNorm(largest / 10**_DECADES, 0.3, vmin=-largest, vmax=largest)
    first = table["link"][:RANKED_ON_MAP][np.abs(table["importance"][:RANKED_ON_MAP]) > scale.linthresh] - 1
    window = _window(segments[np.isin(of_segment, first)], base.bounds)
    if window is None:
        figure, whole = map_figure(base, "Which roads matter")
        panels = [whole]
    else:
        figure = new_figure(11.5, 5.6)
        panels = list(figure.subplots(1, 2, width_ratios=(min(base.aspect, 1.2), 1.15)))
        panels[0].set_title("Which roads matter")
        panels[1].set_title("The most important, enlarged")
    order = np.argsort(np.abs(importance))
    for axes in panels:
        lines = _draw_roads(axes, base, outcome, segments[order], importance[order], scale)
        draw_base(axes, base, roads=False)
    if window is not None:
        (left, bottom), (right, top) = window
        panels[0].plot(
            [left, right, right, left, left], [bottom, bottom, top, top, bottom], color=INK, lw=0.8
        )
        panels[1].set(xlim=(left, right), ylim=(bottom, top))
    key = panels[-1].inset_axes((1.03, 0, 0.035, 1))
    powers = 10.0 ** (np.floor(np.log10(largest)) - np.arange(_DECADES))
    label = "elasticity for road_entry + road_diffusion\n(red: more traffic, more infections)"
    figure.colorbar(lines, cax=key, label=label, ticks=[*-powers, 0, *powers], format="{x:g}")
    key.minorticks_off()
    _mark_ranks(panels[-1], network.midpoints[first])
    return figure


def rates_figure(elasticities: Mapping[str, float]) -> Figure:
    """The largest elasticities, as bars."""
    names = sorted(
        (name for name, value in elasticities.items() if abs(value) > 0),
        key=lambda n: abs(elasticities[n]),
    )
    names = names[-MOST_BARS:]
    values = [elasticities[name] for name in names]
    figure = new_figure(7, 1.1 + 0.3 * len(names))
    axes = figure.add_subplot(xlabel="change in infections, in %, if the rate is 1% higher")
    colours = [CURVES[value > 0] for value in values]
    bars = axes.barh(range(len(names)), values, color=colours, tick_label=list(map(plain, names)))
    axes.bar_label(bars, list(map(signed, values)), padding=3, fontsize=8)
    axes.axvline(0, color=INK, linewidth=0.6)
    axes.use_sticky_edges = False
    axes.margins(x=0.18)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _window(segments: Floats, bounds: Floats) -> Floats | None:
    """The corners of a square around these segments, unless it would show most of the domain."""
    if not len(segments):
        return None
    low, high, extent = segments.min(axis=(0, 1)), segments.max(axis=(0, 1)), np.ptp(bounds, axis=0).max()
    side = max(1.3 * (high - low).max(), _LEAST_CLOSE_UP * extent)
    corner = np.maximum(np.minimum((low + high - side) / 2, bounds[1] - side), bounds[0])
    return np.array([corner, corner + side]) if side < min(0.5 * extent, *np.ptp(bounds, axis=0)) else None


def _draw_roads(
    axes: Axes, base: BaseMap, outcome: Outcome, segments: Floats, values: Floats, scale: SymLogNorm
) -> LineCollection:
    for polygon in (base.regions[region] for region in outcome.regions if region in base.regions):
        axes.add_artist(PathPatch(outline(polygon), facecolor="#fdf0b0", linewidth=0, zorder=0))
    style: dict[str, Any] = {"capstyle": "round", "zorder": 3}
    widths = base.road_width + 4 * (2 * np.asarray(scale(np.abs(values))) - 1) ** 2
    lines = LineCollection(list(segments), array=values, norm=scale, cmap=_COLOURS, lw=widths, **style)
    axes.add_collection(LineCollection(list(segments), colors=COAST, lw=widths + 0.7, **style), autolim=False)
    axes.add_collection(lines, autolim=False)
    system = outcome.system
    for outbreak in system.problem.initial.outbreaks:
        at = system.domain.position(outbreak.at, "initial.outbreaks")
        axes.plot(
            *at, "*", color="#ffd92f", markeredgecolor=INK, markeredgewidth=0.6, markersize=11, zorder=4
        )
    return lines


def _mark_ranks(axes: Axes, midpoints: Floats) -> None:
    """Number the links from 1. Each number goes where it is farthest from the others and from their links."""
    width = float(np.ptp(axes.get_xlim()))
    turns = np.linspace(0.3, 0.3 + 2 * np.pi, 12, endpoint=False)
    around = width * np.column_stack([np.cos(turns), np.sin(turns)])
    corners, taken = np.array([axes.get_xlim(), axes.get_ylim()]).T, midpoints
    for rank, midpoint in enumerate(midpoints, start=1):
        places = (midpoint + np.vstack([0.055 * around, 0.1 * around])).clip(*corners)
        room = np.linalg.norm(places[:, None] - taken, axis=2).min(axis=1)
        place = places[np.argmax(np.minimum(room, 0.05 * width))]
        taken = np.vstack([taken, place])
        axes.annotate(
            str(rank),
            midpoint,
            place,
            ha="center",
            va="center",
            fontsize=8,
            fontweight="bold",
            zorder=6,
            bbox={"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK, "linewidth": 0.7},
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0},
        )
