"""Matplotlib's figures, their files and their colour bars. Nothing here touches pyplot."""

import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image

from fem_epi.arrays import Floats
from fem_epi.parallel import Comm, on_root
from fem_epi.report.lettering import one_line
from fem_epi.report.palette import colour_range
from fem_epi.results.files import replacing

SMALL_BYTES = 145_000
PRINT_DPI = 300


class Picture(Figure):
    """A figure that a notebook shows without pyplot, and that is saved fit to print."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save as matplotlib does, but at 300 dots per inch by default, and with text that can be edited."""
        with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            super().savefig(fname, **{"dpi": PRINT_DPI, **options})

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi="figure")
        return stream.getvalue()


def new_figure(width: float = 8, height: float = 5, *, arranged: bool = True) -> Figure:
    """An empty figure, in inches. `arranged` fits the axes to their labels, which doubles the drawing."""
    return Picture(figsize=(width, height), dpi=110, layout="constrained" if arranged else None)


def save_figure(figure: Figure, path: Path | str, *, small: bool = True) -> None:
    """Write a PDF or an SVG if the name ends so, and otherwise a PNG for the screen.

    A `small` PNG is cut to 256 colours if it would be too large for the docs.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a place's name may be in any script
        if path.suffix.lower() in (".pdf", ".svg"):
            figure.savefig(draft)
            return
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.save(draft, "PNG", compress_level=6 if small else 2)
        if small and draft.stat().st_size > SMALL_BYTES:
            image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1000).save(draft, "PNG")


def save_maps(figure: Figure | None, folder: Path, name: str, endings: Iterable[str], comm: Comm) -> None:
    """Collective. Save rank 0's figure fit to print, as maps/NAME with each ending."""

    def save() -> None:
        assert figure is not None
        (folder / "maps").mkdir(parents=True, exist_ok=True)
        for ending in endings:
            with replacing(folder / "maps" / f"{name}.{ending}") as draft:
                figure.savefig(draft)

    on_root(comm, save)


def plain(text: object) -> str:
    """Users' text as a label: not read as mathematics, not hidden from a legend, and of bounded length."""
    line = one_line(text)
    return (" " * line.startswith("_") + line).replace("$", r"\$")


def colour_scale(values: Floats, *, log: bool = False, limits: tuple[float, float] | None = None) -> Any:
    """A scale that spans the finite values. A flat field gets one colour, not its rounding errors."""
    low, high, log = colour_range(np.asarray(values, float), log=log, limits=limits)
    return LogNorm(low, high) if log else Normalize(low, high)


def colour_bar(axes: Axes, scale: Normalize, colours: str, label: str, values: Floats | None = None) -> None:
    """Add a key as tall as the axes. An end is pointed if some of the `values` lie beyond it."""
    key = axes.inset_axes((1.03, 0, 0.035, 1))
    # Powers of ten would load the typesetter for mathematics, which takes as long as the whole picture.
    numbers = "{x:,g}" if isinstance(scale, LogNorm) else None
    low, high = float(scale.vmin or 0), float(scale.vmax or 0)
    under, over = (False, False) if values is None else ((values < low).any(), (values > high).any())
    extend = ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
    axes.figure.colorbar(
        ScalarMappable(scale, colours), cax=key, label=plain(label), format=numbers, extend=extend
    )
    if isinstance(scale, LogNorm) and high < 300 * low:
        key.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    key.minorticks_off()
