"""Maps and curves with matplotlib, drawn on rank 0. Nothing here touches pyplot or its settings."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from PIL import Image

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.report.palette import LOG_DECADES
from fem_epi.report.raster import Raster, RoadLines
from fem_epi.results.files import replacing

if TYPE_CHECKING:
    from dolfinx import fem

PIXELS = 150_000
ROAD_PIXELS_ACROSS = 1500
SMALL_BYTES = 145_000
NO_VALUE = "#d9d9d9"
MOST_STRETCH = 6  # a longer strip is not drawn to scale


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def new_figure(width: float = 8, height: float = 5, *, arranged: bool = True) -> Figure:
    """An empty figure, in inches. `arranged` fits the axes to their labels, which doubles the drawing."""
    return Picture(figsize=(width, height), dpi=110, layout="constrained" if arranged else None)


def save_figure(figure: Figure, path: Path | str, *, small: bool = True) -> None:
    """Write a PNG. A `small` one is cut to 256 colours if it would be too large for the docs."""
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a place's name may be in any script
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(Path(path)) as draft:
        image.save(draft, "PNG", compress_level=6 if small else 2)
        if small and draft.stat().st_size > SMALL_BYTES:
            image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1000).save(draft, "PNG")


def plain(text: object) -> str:
    """Users' text as a label: not read as mathematics, not hidden from a legend, and of bounded length."""
    line = " ".join(str(text).split())
    line = line if len(line) <= 90 else f"{line[:89]}…"
    return (" " * line.startswith("_") + line).replace("$", r"\$")


def plot_field(nodes: Nodes, values: Floats, title: str, **style: Any) -> Figure | None:
    """Collective. A figure of one field on rank 0, and None elsewhere. `style` is as for `paint`."""
    spans = np.ptp(nodes.domain.bounds, axis=0)
    figure = axes = None
    if nodes.comm.rank == 0:
        figure = new_figure(7.5, float(np.clip(1 + 6 * spans[-1] / spans[0], 3, 7)) if spans[1:].size else 4)
        axes = figure.add_subplot(title=plain(title))
    draw_field(axes, nodes, values, **style)
    return figure


def draw_field(axes: Axes | None, nodes: Nodes, values: Floats, **style: Any) -> None:
    """Collective. Draw values at the owned nodes on rank 0's axes."""
    draw_function(axes, nodes.function(values), nodes.domain, **style)


def draw_function(axes: Axes | None, function: fem.Function, domain: Domain, **style: Any) -> None:
    """Collective. Draw a function on the domain or on its roads, on rank 0's axes."""
    space = function.function_space
    lines = RoadLines(domain, ROAD_PIXELS_ACROSS) if domain.roads else None
    if lines and space.mesh.topology.dim < domain.dimension:
        raster = Raster(nodes_of(domain, 1).space, PIXELS)
        values = lines.sample(space, function.x.array)
        if axes is not None:
            paint_roads(axes, raster, lines.segments, values, **style)
    else:
        raster = Raster(space, PIXELS)
        values = raster.sample(function.x.array)
        if axes is not None:
            paint(axes, raster, values, lines.segments if lines else None, **style)
    if axes is not None:
        label_axes(axes, domain)


def label_axes(axes: Axes, domain: Domain) -> None:
    """Name the axes, with their unit on a map."""
    unit = " (km)" if is_map(domain) else ""
    axes.set_xlabel(f"x{unit}")
    if domain.dimension == 2:
        axes.set_ylabel(f"y{unit}")


def is_map(domain: Domain) -> bool:
    """Whether the domain has a place on the Earth, found without loading a projection library."""
    stored = domain.build().stored
    return stored is not None and stored.crs is not None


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
) -> None:
    """Draw a raster's samples: a curve on a line, else a map on which NaN is grey."""
    if raster.inside.ndim == 1:
        axes.plot(raster.centres(0), raster.image(samples))
        axes.set(xlim=raster.bounds[:, 0], ylabel=plain(label), yscale="log" if log else "linear")
        if limits:
            axes.set_ylim(limits)
        return
    scale = colour_scale(samples, log=log, limits=limits)
    palette = colormaps[colours].with_extremes(bad=NO_VALUE)
    shades = palette(scale(np.ma.masked_invalid(np.maximum(samples, scale.vmin))), bytes=True)
    _show(axes, raster, shades)
    if roads is not None:
        width = float(np.interp(np.log10(1 + len(roads)), (2, 3, 4), (1.8, 0.7, 0.25)))
        axes.plot(*_pen_strokes(roads), color="white", linewidth=width + 0.9, alpha=0.55)
        axes.plot(*_pen_strokes(roads), color="#1a1a1a", linewidth=width, clip_on=False, zorder=3)
    colour_bar(axes, scale, colours, label)


def paint_roads(
    axes: Axes,
    raster: Raster,
    roads: Floats,
    values: Floats,
    *,
    label: str = "",
    colours: str = "viridis",
    log: bool = False,
    limits: tuple[float, float] | None = None,
) -> None:
    """Draw a value per road segment, on plain land."""
    _show(axes, raster, (235, 235, 235, 255))
    scale = colour_scale(values, log=log, limits=limits)
    lines = LineCollection(list(roads), cmap=colours, norm=scale, linewidth=2.5, capstyle="round", zorder=3)
    lines.set(array=np.maximum(values, scale.vmin), clip_on=False)
    axes.add_collection(lines, autolim=False)
    colour_bar(axes, scale, colours, label)


def colour_scale(values: Floats, *, log: bool = False, limits: tuple[float, float] | None = None) -> Any:
    """A scale that spans the finite values. A flat field gets one colour, not its rounding errors."""
    known = values[np.isfinite(values)]
    low, high = limits or ((float(known.min()), float(known.max())) if known.size else (0.0, 1.0))
    if log and high > 0:
        return LogNorm(low if limits else min(max(low, high / 10**LOG_DECADES), high / 10), high)
    if high - low <= 1e-9 * abs(high):
        low, high = sorted((0.0, 2 * high)) if high else (0.0, 1.0)
    return Normalize(low, high)


def colour_bar(axes: Axes, scale: Normalize, colours: str, label: str) -> None:
    """Add a key as tall as the axes."""
    key = axes.inset_axes((1.03, 0, 0.035, 1))
    # Powers of ten would load the typesetter for mathematics, which takes as long as the whole picture.
    numbers = "{x:,g}" if isinstance(scale, LogNorm) else None
    axes.figure.colorbar(ScalarMappable(scale, colours), cax=key, label=plain(label), format=numbers)
    key.minorticks_off()


def _show(axes: Axes, raster: Raster, shades: Any) -> None:
    image = np.full((*raster.inside.shape, 4), 255, np.uint8)
    image[raster.inside] = shades
    spans = np.ptp(raster.bounds, axis=0)
    axes.imshow(
        image,
        origin="lower",
        extent=tuple(raster.bounds.T.ravel()),
        aspect="equal" if spans.max() <= MOST_STRETCH * spans.min() else "auto",
        interpolation="bilinear",
    )


def _pen_strokes(segments: Floats) -> Floats:
    """The x and y of one line with a gap after each segment, which draws faster than many lines."""
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
