"""The film of a run: the infected on the map, over their curve with a moving cursor."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from fem_epi.arrays import Floats
from fem_epi.report.base_map import BaseMap
from fem_epi.report.field_styles import FieldStyle, style_of, when
from fem_epi.report.lettering import font_of, one_line
from fem_epi.report.movie import write_movie
from fem_epi.report.palette import CURVES, INK, colour_range
from fem_epi.report.sketch import Sketch
from fem_epi.report.sketched_map import SketchedMap
from fem_epi.simulation.highlights import Highlights, infected
from fem_epi.simulation.history import History
from fem_epi.simulation.overview import chart_frame, draw_curves, x_marks

WIDTH, TALLEST_MAP = 800, 700
CURVE_ROOM, KEY_ROOM, TITLE_ROOM = 200, 90, 50


def write_film(path: Path, result: History, highlights: Highlights, base: BaseMap | None) -> None:
    """Write the film as a .gif or an .mp4, on rank 0. The map shows all infected compartments together."""
    times = highlights.film.times
    write_movie(path, _frames(result, highlights, base), list(np.diff(times) / (np.ptp(times) or 1)))


def _frames(result: History, highlights: Highlights, base: BaseMap | None) -> Iterator[Image.Image]:
    film, names = highlights.film, infected(result)
    style = style_of(" + ".join(names), result.domain, result.calendar)
    fields = np.sum([film.fields[name] for name in names], axis=0)
    tall = min(TALLEST_MAP, 2 * round((WIDTH - 80) / base.aspect / 2)) if base else 220  # even, for MP4
    sketch = Sketch(WIDTH, CURVE_ROOM + KEY_ROOM + tall + TITLE_ROOM)
    below = np.array([(0, 0), (WIDTH, CURVE_ROOM)])
    axes = draw_curves(sketch, below, result, "Infected people", infected(result, roads_too=True))
    if base:
        pictures = _maps(sketch, highlights, base, fields, style)
    else:
        pictures = _profiles(sketch, highlights, fields, style)
    for time, picture in zip(film.times, pictures, strict=True):
        pen, title = ImageDraw.Draw(picture), one_line(f"{style.title} {when(time, result.calendar)}")
        pen.text((WIDTH / 2, TITLE_ROOM / 2), title, INK, font_of(title, 20), "mm")
        x = float(np.interp(time, result.times[[0, -1]], axes[:, 0]))
        pen.line([(x, sketch.height - y) for y in axes[:, 1]], INK, 2)
        yield picture


def _maps(
    sketch: Sketch, highlights: Highlights, base: BaseMap, fields: Floats, style: FieldStyle
) -> Iterator[Image.Image]:
    room = np.array([(55, CURVE_ROOM + KEY_ROOM), (WIDTH - 25, sketch.height - TITLE_ROOM)])
    panel, scale = (
        SketchedMap(sketch, room, base, highlights.film.raster),
        colour_range(fields, log=style.log),
    )
    panel.draw_base()
    key = np.array([(WIDTH / 2 - 180, CURVE_ROOM + 46), (WIDTH / 2 + 180, CURVE_ROOM + 58)])
    sketch.colour_bar(key, style.colours, scale, style.unit)
    sheet, blank = sketch.sheet(), sketch.ground
    for values in fields:
        sketch.ground = blank.copy()
        panel.paint(values, style.colours, scale)
        sketch.ground.paste(sheet, mask=sheet)
        yield sketch.ground


def _profiles(
    sketch: Sketch, highlights: Highlights, fields: Floats, style: FieldStyle
) -> Iterator[Image.Image]:
    raster, curves = highlights.film.raster, sketch.image()
    x, frame = raster.centres(0), chart_frame(np.array([(0, CURVE_ROOM), (WIDTH, sketch.height - 25)]))
    for values in fields:
        page = Sketch(WIDTH, sketch.height)
        page.ground = curves
        page.chart(
            frame, x, [(style.title, CURVES[1], raster.image(values))], x_marks(x), "x", float(fields.max())
        )
        page.text((frame[0, 0], frame[1, 1] + 4), style.unit, "ld")
        yield page.image()
