"""mesh.png: the triangles, the network's pieces, what cleaning changed, and the mesh's quality."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_epi.arrays import Floats
from fem_epi.domains.quality import POOR_ANGLE, areas_and_angles, road_pieces
from fem_epi.domains.triangulation import Triangulation
from fem_epi.geo.segments import edge_keys
from fem_epi.results.files import replacing

_MOST_DRAWN_CELLS = 400_000  # more are finer than the pixels
_PIECE_COLOURS = ("#1a1a1a", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#5e3c99")
_MARKS: dict[str, dict[str, Any]] = {
    "merged": {
        "label": "parallel lines merged",
        "marker": "o",
        "color": "#f6c85f",
        "ms": 7,
        "mew": 0,
        "zorder": 2,
    },
    "dropped": {"label": "dropped", "marker": "x", "color": "#999999", "ms": 3, "mew": 0.7},
    "crossing": {"label": "crossing joined", "marker": "+", "color": "#7b3294", "ms": 6, "mew": 0.8},
    "gap": {"label": "gap closed", "marker": "o", "color": "#d55e00", "ms": 6, "mfc": "none", "mew": 0.9},
}


def draw_mesh(path: Path, mesh: Triangulation, periods: Floats, facts: dict[str, Any]) -> None:
    """Draw a whole mesh beside its `facts`."""
    figure = Figure(figsize=(13, 9), dpi=130, layout="constrained")
    panels = figure.subplot_mosaic("mt;mq", width_ratios=(3, 1), height_ratios=(3, 1))
    if mesh.points.shape[1] == 1:
        panels["m"].plot(mesh.points[:, 0], np.zeros(len(mesh.points)), "|-", color=_PIECE_COLOURS[0])
        panels["m"].set(xlabel="x", yticks=[])
        panels["q"].remove()
    else:
        _draw_land(panels["m"], mesh)
        _draw_roads(panels["m"], mesh, periods)
        _draw_quality(panels["q"], panels["m"], mesh)
    if panels["m"].get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower left", ncols=6, frameon=False, fontsize=9)
    _list_facts(panels["t"], facts)
    with replacing(path) as draft:
        figure.savefig(draft, format="png")


def _draw_land(axes: Axes, mesh: Triangulation) -> None:
    sides = np.asarray(mesh.cells)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    _, firsts, counts = np.unique(edge_keys(sides), return_index=True, return_counts=True)
    if len(mesh.cells) <= _MOST_DRAWN_CELLS:
        width = float(np.clip(25 / np.sqrt(len(mesh.cells)), 0.1, 0.5))
        axes.plot(*_strokes(mesh.points[sides[firsts]]), color="#9fb0bd", linewidth=width, zorder=1)
    axes.plot(*_strokes(mesh.points[sides[firsts[counts == 1]]]), color="#4d6475", linewidth=0.6, zorder=1)
    unit = " (km)" if mesh.crs else ""
    axes.set(aspect="equal", xlabel=f"x{unit}", ylabel=f"y{unit}")


def _strokes(ends: Floats) -> Floats:
    """Segments as one broken line, which draws far faster than a collection."""
    return np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T


def _draw_roads(axes: Axes, mesh: Triangulation, periods: Floats) -> None:
    pieces, others = road_pieces(mesh, periods), len(_PIECE_COLOURS) - 1
    shades = np.where(pieces == 0, 0, (pieces - 1) % others + 1)
    width = float(np.clip(60 / np.sqrt(len(pieces) + 1), 0.4, 1.6))
    for shade in np.unique(shades):
        label = ("roads" if not shades.any() else "longest piece", "other pieces, by colour", None)[
            min(shade, 2)
        ]
        ends = mesh.points[mesh.road_edges[shades == shade]]
        axes.plot(*_strokes(ends), color=_PIECE_COLOURS[shade], linewidth=width, label=label, zorder=3)
    for sort, style in _MARKS.items():
        if places := mesh.report.get("marks", {}).get(sort):
            size = style["ms"] / max(1, np.sqrt(len(places) / 150))
            axes.plot(
                *np.transpose(places), linestyle="", **style | {"ms": size, "zorder": style.get("zorder", 4)}
            )


def _draw_quality(axes: Axes, map_axes: Axes, mesh: Triangulation) -> None:
    _, angles = areas_and_angles(mesh)
    axes.hist(angles, range(0, 62, 2), log=True, color="#4d6475")
    axes.axvline(POOR_ANGLE, color="#d7191c", linewidth=1)
    axes.set(xlabel="smallest angle (degrees)", ylabel="triangles")
    if (poor := angles < POOR_ANGLE).any():
        label = f"angle under {POOR_ANGLE:g}\N{DEGREE SIGN}"
        centres = mesh.points[mesh.cells[poor]].mean(axis=1)
        map_axes.plot(*centres.T, "^", color="#d7191c", ms=2.5, mew=0, label=label, zorder=5)


def _list_facts(axes: Axes, facts: dict[str, Any]) -> None:
    axes.axis("off")
    rows = [(key, value) for key, value in facts.items() if isinstance(value, int | float)]
    changes = [(key, value) for key, value in facts.get("cleaning", {}).items() if value]
    lines = [(key.replace("_", " "), _number(key, value)) for key, value in rows + changes]
    lines.insert(len(rows), ("", ""))
    for x, side, column in zip((0, 1), ("left", "right"), zip(*lines, strict=True), strict=True):
        axes.text(x, 1, "\n".join(column), ha=side, va="top", fontsize=9, linespacing=1.5)


def _number(key: str, value: float) -> str:
    if key in ("poor_share", "distortion"):
        return f"{value:.2%}"
    return f"{value:,.0f}" if isinstance(value, int) or value >= 1000 else f"{value:.4g}"
