"""The pictures of an analysis."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_epi.analysis.result import Answers
from fem_epi.analysis.speeds import unit
from fem_epi.fem.nodes import nodes_of
from fem_epi.mapdata.regions import Regions
from fem_epi.parallel import Comm, largest, on_root
from fem_epi.report import pictures
from fem_epi.report.base_map import BaseMap, base_map
from fem_epi.report.field_styles import per_unit
from fem_epi.report.palette import colours_of

PANEL_PIXELS = 60_000
TITLES = {
    "sensitivity": "Where control helps most",
    "attack_rate": "Share infected in the end",
    "road_effect": "Infections that the roads add",
}


def plot_map(answers: Answers, name: str, regions: Regions | None = None) -> Figure | None:
    """Collective. One field, on rank 0."""
    style: dict[str, Any] = _style(answers, name) | {"base": _base(answers, regions, borders=True)}
    return pictures.plot_field(*answers.nodal[name], TITLES.get(name, name), **style)


def draw_overview(path: Path, answers: Answers, comm: Comm, regions: Regions | None = None) -> None:
    """Collective. A panel for each answer that can be drawn, and no file if there is none."""
    first = next((name for name in answers.nodal if name.startswith("eigenfunction_")), "")
    titles = {first: "Early growth: the eigenfunction", **TITLES}
    maps = [name for name in titles if name in answers.nodal]
    options: list[tuple[Callable[[Axes, Answers], None], bool]] = [
        (draw_outline, answers.outline is not None),
        (_draw_wave, answers.wave is not None),
        (_draw_ages, bool(answers.final and answers.final.age_profile and answers.final.attack_rate)),
    ]
    charts = [draw for draw, wanted in options if wanted]
    if not (count := len(maps) + len(charts)):
        return
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = pictures.new_figure(4.6 * columns + 1, 3.9 * rows) if comm.rank == 0 else None
    panels = [figure.add_subplot(rows, columns, number + 1) if figure else None for number in range(count)]
    base = _base(answers, regions, borders=False)
    for name, axes in zip(maps, panels, strict=False):
        pictures.draw_field(
            axes, *answers.nodal[name], base=base, pixels=PANEL_PIXELS, **_style(answers, name)
        )
        if axes:
            axes.set_title(titles[name])

    def finish() -> None:
        assert figure is not None
        for draw, axes in zip(charts, filter(None, panels[len(maps) :]), strict=True):
            draw(axes, answers)
        pictures.save_figure(figure, path, small=False)

    on_root(comm, finish)


def draw_outline(axes: Axes, answers: Answers) -> None:
    """The shape of an outbreak, with the rays that were asked for."""
    assert answers.outline is not None
    axes.fill(*answers.outline.T, facecolor="#f4c7b0", edgecolor="#b3431b", label="outbreak")
    if answers.half_plane and answers.cone_angle:
        circle = answers.half_plane["field_speed"] * np.array([unit(angle) for angle in range(181)])
        axes.plot(*circle.T, "--", color="#444444", linewidth=1, label="without the road")
    tips = [ray.spreading_speed * unit(ray.angle) for ray in answers.directions if ray.spreading_speed]
    axes.plot(*np.reshape(tips, (-1, 2)).T, "o", color="#b3431b", markersize=4, clip_on=False)
    axes.plot(0, 0, "+", color="black")
    flat = np.ptp(answers.outline, axis=0)
    aspect = "equal" if flat.max() < pictures.MOST_STRETCH * flat.min() else "auto"
    axes.set(title="Shape of an outbreak", xlabel="x / t", ylabel="y / t", aspect=aspect)


def _draw_wave(axes: Axes, answers: Answers) -> None:
    _draw_curves(axes, answers.wave.columns)
    axes.set(title="Travelling wave", ylabel="density")


def _draw_ages(axes: Axes, answers: Answers) -> None:
    assert answers.final is not None and answers.final.age_profile is not None
    _draw_curves(axes, answers.final.age_profile)
    axes.set(title="Stationary age profile", ylabel="time infected, per age")


def _draw_curves(axes: Axes, columns: dict[str, Any]) -> None:
    across, *names = columns
    for name, colour in zip(names, colours_of(names), strict=True):
        axes.plot(columns[across], columns[name], color=colour, label=pictures.plain(name))
    axes.set_xlabel(across)
    axes.legend(frameon=False)


def _base(answers: Answers, regions: Regions | None, *, borders: bool) -> BaseMap | None:
    for nodes, _ in answers.nodal.values():
        if nodes.domain.dimension == 2:
            return base_map(nodes_of(nodes.domain, nodes.degree), regions, borders=borders)
    return None


def _style(answers: Answers, name: str) -> dict[str, Any]:
    nodes, values = answers.nodal[name]
    per = per_unit(nodes.domain)
    units = {"sensitivity": f"share {per}", "attack_rate": "infections per susceptible"}
    units |= {"infections": f"infections {per}", "final_S": f"people {per}"}
    if name != "road_effect":
        return {"label": units.get(name, "relative density")}
    top = max(largest(nodes.comm, np.abs(values)), 1e-6 * largest(nodes.comm, answers.nodal["infections"][1]))
    return {"colours": "RdBu_r", "limits": (-top, top), "label": units["infections"]}
