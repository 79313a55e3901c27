"""One picture of a run: where the epidemic went, when it arrived, and its curves."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_epi.arrays import Floats
from fem_epi.parallel import on_root
from fem_epi.report import pictures
from fem_epi.report.film import Film
from fem_epi.report.palette import colours_of
from fem_epi.simulation.highlights import FINAL_MAPS, busiest_frame, final_maps, infected, time_label, when

if TYPE_CHECKING:
    from fem_epi.simulation.result import Result

MOST_CURVES = 8


def draw_overview(path: Path, result: Result) -> None:
    """Collective. Write the picture of a run that has a film."""
    assert result.film is not None
    film, finals = result.film, final_maps(result)
    on_map = pictures.is_map(result.domain)
    on_root(
        result.domain.comm,
        lambda: pictures.save_figure(_overview(result, film, finals, on_map), path, small=False),
    )


def _overview(result: Result, film: Film, finals: dict[str, Floats], on_map: bool) -> Figure:
    figure, (*maps, counts, cases) = _layout(film)
    name, frame = infected(result)[0], busiest_frame(result)
    roads = film.lines.segments if film.lines else None
    if film.raster.inside.ndim == 1:
        _profiles(maps[0], result, film, name)
    else:
        maps[0].set_title(pictures.plain(f"{name} {when(film.times[frame], result.calendar)}"))
        values, unit = film.fields[name][frame], "people per km²" if on_map else "density"
        pictures.paint(maps[0], film.raster, values, roads, colours="YlOrRd", log=on_map, label=unit)
    for axes, key in zip(maps[1:], ("arrival_time", "attack_rate"), strict=True):
        title, label, colours = FINAL_MAPS[key]
        axes.set_title(title)
        if key in finals and np.isfinite(finals[key]).any():
            label = label or time_label(result.calendar)
            pictures.paint(axes, film.raster, finals[key], roads, colours=colours, label=label)
        else:
            axes.text(0.5, 0.5, "none by the end of the run", ha="center", transform=axes.transAxes)
            axes.set_axis_off()
    for axes in maps:
        if on_map:
            axes.set_axis_off()
        elif film.raster.inside.ndim == 1:
            axes.set_xlabel("x")
    _curves(counts, result, "People in each compartment", [n for n in result.totals if n != "infections"])
    _curves(cases, result, "Infected people", infected(result, roads_too=True))
    return figure


def _layout(film: Film) -> tuple[Figure, list[Axes]]:
    """Three maps and two charts, placed by hand: an automatic layout would draw everything twice."""
    spans = np.ptp(film.raster.bounds, axis=0)
    figure = pictures.new_figure(12, 7.6, arranged=False)
    if len(spans) == 1 or spans[0] > 2.4 * spans[1]:
        boxes = [(0.06, 0.715 - 0.32 * row, 0.45, 0.225) for row in range(3)]
        boxes += [(0.685, 0.575 - 0.5 * row, 0.295, 0.365) for row in range(2)]
    elif spans[0] > 1.15 * spans[1]:
        boxes = [(x, y, 0.36, 0.39) for x, y in ((0.05, 0.555), (0.55, 0.555), (0.05, 0.06))]
        boxes += [(0.58, 0.325 - 0.26 * row, 0.39, 0.145) for row in range(2)]
    else:
        boxes = [(0.04 + 0.325 * column, 0.44, 0.225, 0.51) for column in range(3)]
        boxes += [(0.07 + 0.49 * column, 0.07, 0.41, 0.28) for column in range(2)]
    return figure, [figure.add_axes(box) for box in boxes]


def _profiles(axes: Axes, result: Result, film: Film, name: str) -> None:
    frames = np.unique(np.linspace(0, len(film.times) - 1, 6).round().astype(int))
    for frame, shade in zip(frames, np.linspace(0.9, 0, len(frames)), strict=True):
        curve = film.raster.image(film.fields[name][frame])
        colour = pictures.colormaps["magma"](0.85 * shade)
        axes.plot(film.raster.centres(0), curve, color=colour, label=f"{film.times[frame]:.4g}")
    axes.set(title=pictures.plain(f"{name} over time"), xlim=film.raster.bounds[:, 0], ylabel="density")
    axes.legend(title="time", loc="upper left", bbox_to_anchor=(1, 1.05), frameon=False, fontsize="small")


def _curves(axes: Axes, result: Result, title: str, names: list[str]) -> None:
    colours = dict(zip(result.totals, colours_of(list(result.totals)), strict=True))
    for name in [name for name in names if name in result.totals][:MOST_CURVES]:
        axes.plot(result.times, result.totals[name], color=colours[name], label=pictures.plain(name))
    axes.set(title=title, xlabel=time_label(result.calendar), xmargin=0, ylim=(0, None))
    axes.yaxis.set_major_formatter(
        lambda value, _: f"{value / 1e6:g} M" if abs(value) >= 1e6 else f"{value:,g}"
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
