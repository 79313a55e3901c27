"""Where a map's scale bar, isochrone labels and names go, so that none covers another.

Places are in the page's pixels or points, with y upwards, whichever library draws the page.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import shapely
from PIL import ImageFont

from fem_epi.arrays import Floats
from fem_epi.report.base_map import BaseMap, strokes
from fem_epi.results.contours import Isochrone, round_below

LONGEST_NAME = 28  # letters
MOST_NAMES_TRIED = 400
_USUAL_FONT = "DejaVuSans.ttf"
_MEASURING_SIZE = 100


@dataclass(frozen=True)
class Label:
    """A line of text about its middle `at`, and the `box` that it fills: left, bottom, right and top."""

    text: str
    at: Floats
    box: Floats
    boxed: bool = False  # on a white patch, as an isochrone's label is


@dataclass(frozen=True)
class Lettering:
    """All the labels, and the two ends of the scale bar if there is one."""

    labels: list[Label]
    bar: Floats | None


def one_line(text: object, longest: int = 90) -> str:
    """Users' text on one line of bounded length, without control characters."""
    line = "".join(letter for letter in " ".join(str(text).split()) if letter.isprintable())
    return line if len(line) <= longest else f"{line[: longest - 1]}…"


@cache
def font_for(text: str = "") -> str | None:
    """The file of a font that has every letter of a text: matplotlib's usual one, or any installed one."""
    if _usual_font() and all(letter < "\u0460" or letter in "…\u2019\u2212" for letter in text):
        return _usual_font()  # Latin, Greek and Cyrillic, without the time that matplotlib takes to load
    return next((path for path in _installed_fonts() if set(map(ord, text)) <= _letters_of(path)), None)


@cache
def font_of(text: str, size: float) -> ImageFont.FreeTypeFont:
    """Pillow's font for a text."""
    return _loaded(font_for(text) or font_for() or _USUAL_FONT, size)


def lettering(
    base: BaseMap, isochrones: Sequence[Isochrone], shown: Floats, frame: Floats, size: float
) -> Lettering:
    """Letter a map, in type of this `size`. The corners `shown` of the plane fill the page's `frame`."""
    scale = (frame[1] - frame[0]) / (shown[1] - shown[0])
    labels: list[Label] = []
    taken = np.empty((0, 4))

    def on_page(points: Floats) -> Floats:
        return frame[0] + (points - shown[0]) * scale

    def write(text: str, places: Floats, room: float, *, boxed: bool = False) -> None:
        """Write a text at the first of these places that has `room` around it, if any has."""
        nonlocal taken
        half = np.array([_width(text), 1.2]) * size / 2
        for at in places[((places >= frame[0]) & (places <= frame[1])).all(axis=1)]:
            middle = np.clip(at, frame[0] + half, frame[1] - half)
            low, high = middle - half, middle + half
            clashes = ((taken[:, :2] < high + room) & (taken[:, 2:] > low - room)).all(axis=1)
            if not clashes.any() and (np.abs(middle - at) <= 0.6 * half).all():
                labels.append(Label(text, middle, np.r_[low, high], boxed))
                taken = np.vstack([taken, labels[-1].box])
                return

    bar = None
    if base.on_map:
        length = round_below(abs(shown[1, 0] - shown[0, 0]) / 4)
        text = f"{length:,g} km" if length >= 1 else f"{1000 * length:g} m"
        width = length * abs(scale[0])
        extent = np.array([max(width, 0.65 * size * len(text)), 2 * size])
        corner = _clearest_corner(shapely.transform(base.land, on_page), frame, extent, size / 2)
        bar = corner + np.array([[extent[0] - width, 0.4 * size], [extent[0] + width, 0.4 * size]]) / 2
        write(text, bar.mean(axis=0, keepdims=True) + np.array([0, size]), 0)
        taken = np.vstack([taken, np.r_[corner, corner + extent]])
    for isochrone in isochrones:
        for places in _places_along(shapely.transform(isochrone.lines, on_page), size):
            write(isochrone.label, places, 0.6 * size, boxed=True)
    nudges = size * np.array([[0, 0], [0, 0.7], [0, -0.7]])
    for name, place in base.names[:MOST_NAMES_TRIED]:
        if (text := one_line(name, LONGEST_NAME)) and font_for(text):
            write(text, on_page(place) + nudges, size * (0.3 if len(base.names) < 30 else 1.1))
    return Lettering(labels, bar)


def _clearest_corner(land: shapely.Geometry, frame: Floats, extent: Floats, margin: float) -> Floats:
    """The lower left of the box of this extent, in a corner of the frame, that hides the least land."""
    (left, bottom), (right, top) = frame[0] + margin, frame[1] - margin - extent
    corners = np.array([(left, bottom), (right, bottom), (left, top), (right, top)])
    hidden = [shapely.clip_by_rect(land, *corner, *(corner + extent)).area for corner in corners]
    return corners[np.argmin(np.round(np.array(hidden) / extent.prod(), 2))]


def _places_along(lines: shapely.Geometry, size: float) -> Iterator[Floats]:
    """For the longest line, and two more if they are long, some places from its middle outwards."""
    parts = sorted(map(shapely.LineString, strokes(lines)), key=lambda line: -line.length)
    for rank, line in enumerate(parts[:3]):
        if line.length > size * (8 if rank else 1.5):
            shares = [0.5, 0.35, 0.65, 0.2, 0.8, 0.05, 0.95]
            yield shapely.get_coordinates(shapely.line_interpolate_point(line, shares, normalized=True))


@cache
def _usual_font() -> str | None:
    package = find_spec("matplotlib")
    path = Path(package.origin or "" if package else "").parent / "mpl-data" / "fonts" / "ttf" / _USUAL_FONT
    return str(path) if path.exists() else None


@cache
def _width(text: str) -> float:
    """In units of the type's size."""
    return font_of(text, _MEASURING_SIZE).getlength(text) / _MEASURING_SIZE


@cache
def _loaded(path: str, size: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size)


@cache
def _installed_fonts() -> list[str]:
    from matplotlib.font_manager import findfont, fontManager

    upright = [font for font in fontManager.ttflist if font.style == "normal" and font.weight in (400, 500)]
    # The "Last Resort" font has a box for every letter.
    others = sorted({font.fname for font in upright if "Last Resort" not in font.name})
    return [str(findfont("DejaVu Sans")), *others]


@cache
def _letters_of(path: str) -> set[int]:
    from matplotlib.ft2font import FT2Font

    return set(FT2Font(path).get_charmap())
