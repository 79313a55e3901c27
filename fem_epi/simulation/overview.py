"""One picture of a run: where the epidemic went, when it arrived, and its curves."""

from pathlib import Path

import numpy as np
from PIL import Image

from fem_epi.arrays import Floats
from fem_epi.parallel import on_root
from fem_epi.report.field_styles import per_unit, style_of, time_label, when
from fem_epi.report.palette import CURVES, colour_range, colours_of, ramp
from fem_epi.report.sketch import Sketch
from fem_epi.report.sketched_map import SketchedMap
from fem_epi.results.contours import round_levels, round_times
from fem_epi.results.files import replacing
from fem_epi.simulation.highlights import Highlights, highlights_of, infected
from fem_epi.simulation.history import History

WIDTH, HEIGHT = 1320, 836
MOST_CURVES = 8
PROFILES = 6


def draw_overview(path: Path, result: History, highlights: Highlights | None = None) -> None:
    """Collective. Write the picture of a run as a PNG."""
    shown = highlights or highlights_of(result)

    def write() -> None:
        with replacing(path) as draft:
            overview(result, shown).save(draft, "PNG", compress_level=2)

    on_root(result.domain.comm, write)


def overview(result: History, highlights: Highlights) -> Image.Image:
    """Three maps and two charts, on rank 0."""
    sketch, film = Sketch(WIDTH, HEIGHT), highlights.film
    *rooms, counts, cases = _layout(highlights)
    name = infected(result)[0]
    fields = {name: film.fields[name][highlights.busiest]}
    fields |= {key: highlights.finals[key] for key in ("arrival_time", "attack_rate")}
    for room, (key, values) in zip(rooms, fields.items(), strict=True):
        (_map if highlights.base else _profile)(sketch, room, result, highlights, key, values)
    everyone = list(result.system.people)
    draw_curves(sketch, counts, result, "People in each compartment", everyone)
    draw_curves(sketch, cases, result, "Infected people", infected(result, roads_too=True))
    return sketch.image()


def draw_curves(sketch: Sketch, room: Floats, result: History, title: str, names: list[str]) -> Floats:
    """Draw head counts over time, and give the frame of their axes."""
    colours = dict(zip(result.totals, colours_of(list(result.totals)), strict=True))
    curves = [(name, colours[name], result.totals[name]) for name in names if name in result.totals]
    frame, calendar = chart_frame(room), result.calendar
    marks = round_times(result.times[0], result.times[-1], 5, calendar)
    dated = any(label != f"{time:g}" for time, label in marks.items())
    label = "date" if dated else time_label(calendar)
    sketch.chart(frame, result.times, curves[:MOST_CURVES], marks, label)
    sketch.title(frame, title)
    return frame


def chart_frame(room: Floats) -> Floats:
    """A chart's axes, within the room that its title, numbers and key share."""
    return room + np.array([[78, 52], [-112, -38]])


def x_marks(x: Floats) -> dict[float, str]:
    """The marks along a line."""
    return {level: f"{level:g}" for level in round_levels(x[0], x[-1], 5)}


def _layout(highlights: Highlights) -> list[Floats]:
    """The room for each map and chart."""
    aspect = highlights.base.aspect if highlights.base else np.inf
    boxes: list[tuple[float, float, float, float]]
    if aspect > 2.4:
        boxes = [(0, (2 - row) / 3, 0.55, 1 / 3) for row in range(3)]
        boxes += [(0.55, (1 - row) / 2, 0.45, 1 / 2) for row in range(2)]
    elif aspect > 1.25:
        boxes = [(x, y, 0.5, 0.5) for x, y in ((0, 0.5), (0.5, 0.5), (0, 0))]
        boxes += [(0.5, (1 - row) / 4, 0.5, 1 / 4) for row in range(2)]
    else:
        boxes = [(column / 3, 0.3, 1 / 3, 0.7) for column in range(3)]
        boxes += [(column / 2, 0, 1 / 2, 0.3) for column in range(2)]
    return [np.array([(x, y), (x + width, y + height)]) * (WIDTH, HEIGHT) for x, y, width, height in boxes]


def _map(
    sketch: Sketch, room: Floats, result: History, highlights: Highlights, name: str, values: Floats
) -> None:
    base, film = highlights.base, highlights.film
    assert base is not None
    style, final = style_of(name, result.domain, result.calendar), name in highlights.finals
    margins = [[14, 66], [-14, -38]] if base.on_map else [[52, 86], [-22, -38]]
    panel = SketchedMap(sketch, room + np.array(margins), base, film.raster)
    scale = colour_range(values, log=style.log)
    panel.paint(values, style.colours, scale)
    panel.draw_base(highlights.isochrones if name == "arrival_time" else (), names=name != "arrival_time")
    moment = "" if final else f" {when(film.times[highlights.busiest], result.calendar)}"
    sketch.title(panel.frame, style.title + moment)
    key = np.array([room[:, 0].mean(), panel.frame[0, 1] - margins[0][1] + 46])
    if np.isfinite(values).any():
        sketch.colour_bar(key + np.array([[-140, 0], [140, 10]]), style.colours, scale, style.unit)
    else:
        sketch.text(key, "none by the end of the run")


def _profile(
    sketch: Sketch, room: Floats, result: History, highlights: Highlights, name: str, values: Floats
) -> None:
    film, frame = highlights.film, chart_frame(room)
    style, x = style_of(name, result.domain, result.calendar), film.raster.centres(0)
    if name in highlights.finals:
        title = style.title if style.unit == "time" else f"{style.title} ({style.unit})"
        curves = [("", CURVES[0], film.raster.image(values))]
    else:
        frames = np.unique(np.linspace(0, len(film.times) - 1, PROFILES).round().astype(int))
        shades = [f"#{shade.tobytes().hex()}" for shade in ramp("viridis", len(frames) + 1)[-2::-1]]
        title = f"{name} over time (people {per_unit(result.domain)})"
        curves = [
            (f"t = {film.times[row]:.4g}", shade, film.raster.image(film.fields[name][row]))
            for row, shade in zip(frames, shades, strict=True)
        ]
    sketch.chart(frame, x, curves, x_marks(x), "x")
    sketch.title(frame, title)
