"""Maps fit to print, drawn with matplotlib on rank 0.

    base = base_map(nodes, regions)                   # on every rank
    figure, axes = map_figure(base, "Error")          # the rest on rank 0
    paint_regions(axes, base, errors, label="days")   # or paint_lines, for values along roads
    draw_base(axes, base)
    save_figure(figure, "errors.pdf")

`pictures.draw_field` does all this for a field.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import Stroke, withStroke
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

from fem_epi.arrays import Floats
from fem_epi.report.base_map import MOST_STRETCH, BaseMap, strokes
from fem_epi.report.figures import colour_bar, colour_scale, new_figure, plain
from fem_epi.report.lettering import font_for, lettering
from fem_epi.report.palette import COAST, INK, NO_VALUE, PLAIN_LAND
from fem_epi.results.contours import Isochrone

TYPE_SIZE = 7.5  # points


def map_figure(base: BaseMap, title: str) -> tuple[Figure, Axes]:
    """A figure as wide as a page, or less for a tall map, with room for the map and one colour bar."""
    left, right, below, above = (0.1, 1.25, 0.1, 0.4) if base.on_map else (0.7, 1.25, 0.55, 0.4)  # inches
    height = min((7.2 - left - right) / base.aspect, 7.0)
    width = height * base.aspect
    left += max(2.4 - width, 0) / 2
    below += max(2.0 - height, 0) / 2  # a colour bar's label may be longer than a flat map is tall
    size = np.array([left + max(width, 2.4) + right, below + (height + max(height, 2.0)) / 2 + above])
    figure = new_figure(*size, arranged=False)
    box = np.array([left, below, width, height]) / np.tile(size, 2)
    return figure, figure.add_axes(tuple(box), title=plain(title))


def draw_base(axes: Axes, base: BaseMap, isochrones: Sequence[Isochrone] = (), *, roads: bool = True) -> None:
    """Draw the land under whatever is painted, and over it the borders, roads, isochrones and lettering."""
    axes.add_artist(PathPatch(outline(base.land), facecolor=PLAIN_LAND, linewidth=0, zorder=-1))
    for polygon in base.regions.values():
        axes.add_artist(PathPatch(outline(polygon), fill=False, color="#8d949c", linewidth=0.3, zorder=2))
    axes.add_artist(PathPatch(outline(base.land), fill=False, color=COAST, linewidth=0.5, zorder=2))
    if roads:
        _lines(axes, base.roads, "white", base.road_width * 2.1, alpha=0.7)
        _lines(axes, base.roads, INK, base.road_width)
    for isochrone in isochrones:
        _lines(axes, isochrone.lines, INK, 1.5, alpha=0.3)
        _lines(axes, isochrone.lines, "white", 0.8)
    spans = np.ptp(base.bounds, axis=0)
    low, high = base.bounds + np.outer([-1, 1], spans * (0.03 if base.on_map else 0.008))
    to_scale = spans.max() <= MOST_STRETCH * spans.min() or base.on_map
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal" if to_scale else "auto")
    if base.on_map:
        axes.set_axis_off()
    else:
        axes.set(xlabel="x", ylabel="y")
        axes.spines[:].set_visible(False)
    axes.add_artist(_Lettering(axes, base, isochrones))


def paint_regions(
    axes: Axes,
    base: BaseMap,
    values: Mapping[str, float],
    *,
    label: str = "",
    colours: str = "viridis",
    log: bool = False,
    limits: tuple[float, float] | None = None,
) -> None:
    """Fill each region with the colour of its value, by id, and add a colour bar. Without one it is grey."""
    numbers = np.array([values.get(region, np.nan) for region in base.regions], float)
    scale = colour_scale(numbers, log=log, limits=limits)
    paths = [outline(polygon) for polygon in base.regions.values()]
    fills = PathCollection(paths, facecolors=shades(numbers, scale, colours), linewidths=0, zorder=1)
    axes.add_collection(fills, autolim=False)
    colour_bar(axes, scale, colours, label, numbers)


def paint_lines(
    axes: Axes,
    lines: Sequence[Floats] | Floats,
    values: Floats,
    *,
    label: str = "",
    colours: str = "viridis",
    log: bool = False,
    limits: tuple[float, float] | None = None,
    width: float = 2.5,
) -> None:
    """Draw each line, given by its points, in the colour of its value, and add a colour bar."""
    scale = colour_scale(values, log=log, limits=limits)
    style: dict[str, Any] = {"capstyle": "round", "joinstyle": "round", "zorder": 3}
    for paints, points in ((COAST, width + 0.7), (shades(values, scale, colours), width)):
        axes.add_collection(LineCollection(list(lines), colors=paints, lw=points, **style), autolim=False)
    colour_bar(axes, scale, colours, label, values)


def shades(values: Floats, scale: Any, colours: str) -> Any:
    """The colour of each value, as red, green, blue and opacity from 0 to 1. NaN is grey."""
    palette = colormaps[colours].with_extremes(bad=NO_VALUE)
    return palette(scale(np.ma.masked_invalid(np.maximum(values, scale.vmin))))


def outline(polygons: shapely.Geometry) -> Path:
    """Polygons as one path, in which holes stay open."""
    rings = strokes(shapely.orient_polygons(polygons))
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _lines(axes: Axes, lines: shapely.Geometry, colour: str, width: float, alpha: float = 1) -> None:
    path = Path.make_compound_path(*map(Path, strokes(lines)))
    style: dict[str, Any] = {"capstyle": "round", "joinstyle": "round", "zorder": 3}
    if not lines.is_empty:
        axes.add_artist(PathPatch(path, fill=False, color=colour, linewidth=width, alpha=alpha, **style))


class _Lettering(Artist):
    """The scale bar and the labels. They are placed at each drawing, so they suit any size and any zoom."""

    zorder = 5

    def __init__(self, axes: Axes, base: BaseMap, isochrones: Sequence[Isochrone]) -> None:
        super().__init__()
        self._map_axes, self._base, self._isochrones = axes, base, isochrones
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        frame = self._map_axes.bbox.get_points()
        shown = self._map_axes.transData.inverted().transform(frame)
        size = float(renderer.points_to_pixels(TYPE_SIZE))  # type: ignore[arg-type]
        letters = lettering(self._base, self._isochrones, shown, frame, size)
        parts: list[Artist] = []
        if letters.bar is not None:
            ends = letters.bar[[0, 0, 1, 1]] + np.outer([1, 0, 0, 1], [0, 0.4 * size])
            halo = withStroke(linewidth=3, foreground="white")
            parts.append(Line2D(*ends.T, color=INK, linewidth=1, path_effects=[halo]))
        for label in letters.labels:
            font = FontProperties(fname=font_for(label.text), size=TYPE_SIZE)
            style: dict[str, Any] = {"ha": "center", "va": "center", "font": font, "parse_math": False}
            style |= {"x": label.at[0], "y": label.at[1], "text": label.text, "usetex": False, "color": INK}
            if label.boxed:
                patch = {"boxstyle": "round,pad=0.18", "facecolor": "white", "edgecolor": COAST, "lw": 0.3}
                parts.append(Text(**style, bbox=patch))
            else:
                # Text with an effect is saved as outlines, so the halo is drawn apart from the text.
                halo_only = Stroke(linewidth=2, foreground="white", alpha=0.85)
                parts += [Text(**style, path_effects=[halo_only]), Text(**style)]
        for part in parts:
            part.set(figure=self._map_axes.figure, transform=IdentityTransform())
            part.draw(renderer)
