"""Fields as maps and curves, drawn with matplotlib on rank 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps as colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.report.base_map import MOST_STRETCH as MOST_STRETCH
from fem_epi.report.base_map import PIXELS_ACROSS, BaseMap, base_map
from fem_epi.report.figures import Picture as Picture
from fem_epi.report.figures import colour_bar as colour_bar
from fem_epi.report.figures import colour_scale as colour_scale
from fem_epi.report.figures import new_figure as new_figure
from fem_epi.report.figures import plain as plain
from fem_epi.report.figures import save_figure as save_figure
from fem_epi.report.maps import draw_base, map_figure, outline, paint_lines, shades
from fem_epi.report.palette import INK, PLAIN_LAND
from fem_epi.report.palette import NO_VALUE as NO_VALUE
from fem_epi.report.raster import Raster, RoadLines
from fem_epi.results.contours import Isochrone

if TYPE_CHECKING:
    from dolfinx import fem

PIXELS = 250_000


def plot_field(nodes: Nodes, values: Floats, title: str, **style: Any) -> Figure | None:
    """Collective. A figure of one field on rank 0, and None elsewhere. `style` is as for `draw_function`."""
    figure = axes = None
    if nodes.domain.dimension == 2:
        style["base"] = style.get("base") or base_map(nodes_of(nodes.domain, nodes.degree))
    if nodes.comm.rank == 0 and style.get("base"):
        figure, axes = map_figure(style["base"], title)
    elif nodes.comm.rank == 0:
        figure = new_figure(7.5, 4)
        axes = figure.add_subplot(title=plain(title))
    draw_field(axes, nodes, values, **style)
    return figure


def draw_field(axes: Axes | None, nodes: Nodes, values: Floats, **style: Any) -> None:
    """Collective. Draw values at the owned nodes on rank 0's axes. `style` is as for `draw_function`."""
    draw_function(axes, nodes.function(values), nodes.domain, **style)


def draw_function(
    axes: Axes | None,
    function: fem.Function,
    domain: Domain,
    *,
    base: BaseMap | None = None,
    isochrones: Sequence[Isochrone] = (),
    pixels: int = PIXELS,
    **style: Any,
) -> None:
    """Draw a function on the domain or on its roads. Collective.

    Args:
        axes: Where to draw, on rank 0; None on the other ranks.
        function: The values.
        domain: Its domain.
        base: From `base_map`, which can add the regions and their names. Default: the coast and the roads.
        isochrones: Lines to draw and label, from `isochrones_of`. Default: none.
        pixels: About how many points of the land to sample. Default: enough for a printed page.
        style: The colour bar's `label`; `colours`, a colour map's name; `log`; and the scale's `limits`.
    """
    space = function.function_space
    if domain.dimension == 2:
        base = base or base_map(nodes_of(domain, 1))
    if base and space.mesh.topology.dim == 1:
        lines = RoadLines(domain, PIXELS_ACROSS)
        values = lines.sample(space, function.x.array)
        if axes is not None:
            paint_lines(axes, lines.segments, values, width=1 + 1.6 * base.road_width, **style)
            draw_base(axes, base, isochrones, roads=False)
        return
    raster = Raster(space, pixels)
    values = raster.sample(function.x.array)
    if axes is not None:
        paint(axes, raster, values, base=base, **style)
        draw_base(axes, base, isochrones) if base else label_axes(axes, domain)


def label_axes(axes: Axes, domain: Domain) -> None:
    """Name the axes, with their unit on a map."""
    unit = " (km)" if domain.on_map else ""
    axes.set_xlabel(f"x{unit}")
    if domain.dimension == 2:
        axes.set_ylabel(f"y{unit}")


def is_map(domain: Domain) -> bool:
    """Whether the domain has a place on the Earth."""
    return domain.on_map


def paint(
    axes: Axes,
    raster: Raster,
    samples: Floats,
    roads: Floats | None = None,
    *,
    label: str = "",
    colours: str = "viridis",
    log: bool = False,
    limits: tuple[float, float] | None = None,
    base: BaseMap | None = None,
) -> None:
    """Draw a raster's samples: a curve on a line, else a map on which NaN is grey, cut to `base`'s coast."""
    if raster.inside.ndim == 1:
        axes.plot(raster.centres(0), raster.image(samples))
        axes.set(xlim=raster.bounds[:, 0], ylabel=plain(label), yscale="log" if log else "linear")
        if limits:
            axes.set_ylim(limits)
        return
    scale = colour_scale(samples, log=log, limits=limits)
    image = _show(axes, raster, 255 * shades(samples, scale, colours), overhanging=base is not None)
    if base:
        image.set_clip_path(outline(base.land), axes.transData)
    if roads is not None:
        axes.add_collection(LineCollection(list(roads), colors=INK, linewidths=0.8, zorder=3), autolim=False)
    colour_bar(axes, scale, colours, label, samples)


def paint_roads(axes: Axes, raster: Raster, roads: Floats, values: Floats, **style: Any) -> None:
    """Draw a value per road segment, on plain land. `style` is as for `paint`."""
    land = np.tile([*bytes.fromhex(PLAIN_LAND[1:]), 255], (int(raster.inside.sum()), 1))
    _show(axes, raster, land, overhanging=False)
    paint_lines(axes, roads, values, **style)


def _show(axes: Axes, raster: Raster, colours: Any, *, overhanging: bool) -> AxesImage:
    rows = raster.nearest if overhanging else np.where(raster.inside, raster.nearest, -1)
    spans = np.ptp(raster.bounds, axis=0)
    return axes.imshow(
        np.vstack([colours, (255, 255, 255, 0)]).astype(np.uint8)[rows],
        origin="lower",
        extent=tuple(raster.bounds.T.ravel()),
        aspect="equal" if spans.max() <= MOST_STRETCH * spans.min() else "auto",
        interpolation="bilinear",
    )
