"""Maps and charts for the screen, drawn with Pillow: loading matplotlib takes longer than all of this.

Places are in pixels, with y upwards. A frame is a box's lower left corner, then its upper right.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image, ImageDraw

from fem_epi.arrays import Floats
from fem_epi.report.lettering import font_of, one_line
from fem_epi.report.palette import INK, ramp
from fem_epi.results.contours import round_levels

FINE = 2  # Pillow's lines are jagged, so they are drawn this much larger and then shrunk
TYPE_SIZE, TITLE_SIZE = 14, 17
GRID, MUTED = "#e3e7ec", "#414b5a"


class Sketch:
    """A white page. Lines and text lie on a clear sheet, over the images that are pasted on `ground`."""

    def __init__(self, width: int, height: int) -> None:
        self.height = height
        self.ground = Image.new("RGB", (width, height), "white")
        self._sheet = Image.new("RGBa", (FINE * width, FINE * height))
        self._pen = ImageDraw.Draw(self._sheet)

    def sheet(self) -> Image.Image:
        """The lines and text alone."""
        return self._sheet.reduce(FINE).convert("RGBA")

    def image(self) -> Image.Image:
        """The finished page."""
        page, sheet = self.ground.copy(), self.sheet()
        page.paste(sheet, mask=sheet)
        return page

    def paste(self, image: Image.Image, corner: Floats, mask: Image.Image | None = None) -> None:
        """Put an image on the ground, by its lower left corner."""
        self.ground.paste(image, (round(corner[0]), self.height - round(corner[1]) - image.height), mask)

    def line(self, points: Floats | Sequence[tuple[float, float]], colour: str, width: float = 1) -> None:
        """Draw a line through some points."""
        self._pen.line(self._fine(points), _ink(colour), max(1, round(FINE * width)))

    def patch(self, frame: Floats, colour: str, edge: str) -> None:
        """Draw a rounded box."""
        left, bottom, right, top = self._fine(frame)
        self._pen.rounded_rectangle((left, top, right, bottom), 3 * FINE, _ink(colour), _ink(edge))

    def text(
        self,
        at: Floats | tuple[float, float],
        text: str,
        anchor: str = "mm",
        size: float = TYPE_SIZE,
        colour: str = MUTED,
        *,
        halo: bool = False,
    ) -> None:
        """Write a line. `anchor` is Pillow's: left, middle or right, then ascender, middle or descender."""
        x, y = self._fine(at)
        text, rim = one_line(text), {"stroke_width": 3, "stroke_fill": _ink("#ffffff")} if halo else {}
        self._pen.text((x, y), text, _ink(colour), font_of(text, FINE * size), anchor, **rim)  # type: ignore[arg-type]

    def title(self, frame: Floats, text: str) -> None:
        """Write a heading above a frame."""
        self.text((float(frame[:, 0].mean()), frame[1, 1] + 8), text, "md", TITLE_SIZE, INK)

    def colour_bar(self, frame: Floats, colours: str, scale: tuple[float, float, bool], unit: str) -> None:
        """Draw a horizontal key with its unit beneath. `scale` is as `palette.colour_range` gives it."""
        (left, bottom), (right, top) = frame.round().astype(int)
        self.paste(Image.fromarray(np.tile(ramp(colours, right - left), (top - bottom, 1, 1))), frame[0])
        low, high, log = scale
        marks = round_levels(low, high, 4)
        if log:
            powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
            marks = np.outer(powers, (1, 2, 5) if high < 50 * low else (1,)).ravel().tolist()
        for mark in [mark for mark in marks if low <= mark <= high]:
            share = np.log(mark / low) / np.log(high / low) if log else (mark - low) / (high - low)
            x = left + share * (right - left)
            self.line([(x, bottom), (x, bottom - 4)], MUTED)
            self.text((x, bottom - 5), short_number(mark), "ma", TYPE_SIZE - 1)
        self.text(((left + right) / 2, bottom - 23), unit, "ma", TYPE_SIZE - 1)

    def chart(
        self,
        frame: Floats,
        x: Floats,
        curves: Sequence[tuple[str, str, Floats]],
        marks: Mapping[float, str],
        x_label: str,
        top: float | None = None,
    ) -> None:
        """Draw curves, each a name, a colour and values, from 0 up to `top`, with a key on their right."""
        (left, bottom), (right, ceiling) = frame
        highest = [np.fmax.reduce(y, initial=0) for _, _, y in curves]
        top = 1.04 * ((max(highest, default=0) if top is None else top) or 1)

        def across(values: Floats | float) -> Floats:
            return np.interp(values, (x[0], x[-1]), (left, right))

        for level in round_levels(0, top, int(np.clip((ceiling - bottom) / 45, 2, 6))):
            y = bottom + level / top * (ceiling - bottom)
            self.line([(left, y), (right, y)], GRID if level else MUTED)
            self.text((left - 7, y), short_number(level), "rm")
        for mark, label in marks.items():
            at = float(across(mark))
            self.line([(at, bottom), (at, bottom - 4)], MUTED)
            self.text((at, bottom - 6), label, "ma")
        self.text(((left + right) / 2, bottom - 25), x_label, "ma")
        for row, (name, colour, values) in enumerate(curves):
            heights = bottom + np.maximum(values / top, 0) * (ceiling - bottom)
            self.line(np.column_stack([across(x), heights])[np.isfinite(heights)], colour, 2)
            if name:
                y = ceiling - 8 - 18 * row
                self.line([(right + 10, y), (right + 26, y)], colour, 3)
                self.text((right + 31, y), one_line(name, 10), "lm")

    def _fine(self, points: object) -> list[float]:
        flipped = np.reshape(np.asarray(points, float), (-1, 2)) * (1, -1) + (0, self.height)
        return list((FINE * flipped).ravel().tolist())


def short_number(value: float) -> str:
    """A round number as an axis shows it."""
    for size, letter in ((1e9, "bn"), (1e6, "M")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g} {letter}"
    return f"{value:,g}"


def _ink(colour: str) -> tuple[int, ...]:
    """A colour, with an opacity if it has eight digits, multiplied by that opacity as the sheet holds it."""
    *channels, opacity = (*bytes.fromhex(colour[1:]), 255)[:4]
    return (*(channel * opacity // 255 for channel in channels), opacity)
