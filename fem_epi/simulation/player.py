"""A film packed for the report's map: a byte per pixel and time, on one colour scale per field."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.report.base_map import BaseMap, strokes
from fem_epi.report.field_styles import TIMES, FieldStyle, style_of
from fem_epi.report.lettering import LONGEST_NAME, MOST_NAMES_TRIED, one_line
from fem_epi.report.page import Widget, epoch
from fem_epi.report.palette import LOG_DECADES, colour_levels, colour_range, ramp
from fem_epi.simulation.highlights import Highlights, infected
from fem_epi.simulation.history import History

MOST_BYTES = 5_000_000  # of fields; those that come after this is spent are left to ParaView


def player(result: History, highlights: Highlights, base: BaseMap) -> Widget:
    """The map with a time slider. The infected lead its menu of fields."""
    film, domain, calendar = highlights.film, result.domain, result.calendar
    roads = [
        _layer(frames, style_of(name, domain, calendar, on_roads=True))
        for name, frames in list(film.road_fields.items())[:3]
    ]
    layers: list[dict[str, Any]] = []
    for name in dict.fromkeys([*infected(result), *film.fields]):
        if sum(len(layer["levels"]) for layer in layers + roads) > MOST_BYTES and layers:
            break
        style = style_of(name, domain, calendar, counts_people=result.system.counts_people(name))
        layers.append(_layer(film.fields[name], style))
    low, spans = base.bounds[0], np.ptp(base.bounds, axis=0)

    def listed(points: Floats) -> list[float]:
        return list(((points - low) / spans).round(4).ravel().tolist())

    def outlined(shape: shapely.Geometry) -> list[list[float]]:
        return [listed(line) for line in strokes(shapely.simplify(shape, spans.min() / 2000))]

    isochrones = [{"label": line.label, "lines": outlined(line.lines)} for line in highlights.isochrones]
    for name in TIMES:
        layer = _layer([highlights.finals[name]], style_of(name, domain, calendar)) | {"final": True}
        layer |= {"label": layer["name"]} if calendar.start else {}
        layers.append(layer | {"isochrones": isochrones if name == "arrival_time" else []})
    data = {
        "times": film.times,
        "start": epoch(calendar),
        "opening": highlights.busiest,
        "counts": film.raster.counts.tolist(),
        "aspect": base.aspect,
        "kilometres": float(spans[0]) if base.on_map else None,
        "inside": _packed(film.raster.inside.tobytes()),
        "coast": outlined(base.land),
        "names": [(one_line(name, LONGEST_NAME), *listed(at)) for name, at in base.names[:MOST_NAMES_TRIED]],
        "segments": listed(film.lines.segments) if film.lines else [],
        "layers": layers,
        "roads": roads,
    }
    caption = "Point at the map, or touch it, for a value. Grey marks places that have none. "
    if base.on_map:
        caption += f"Densities are coloured on a logarithmic scale of up to {LOG_DECADES} decades."
    else:
        caption += f"It spans {spans[0]:,.4g} by {spans[1]:,.4g}."
    return Widget("Map", "player", data, caption)


def _layer(frames: Sequence[Floats], style: FieldStyle) -> dict[str, Any]:
    # Frame by frame, which stays in the processor's cache.
    ends = np.array([[end.reduce(frame, initial=np.nan) for end in (np.fmin, np.fmax)] for frame in frames])
    low, high, log = colour_range(ends, log=style.log)
    levels = np.array([colour_levels(frame, low, high, log) for frame in frames])
    levels[1:] = np.diff(levels, axis=0)  # the changes, modulo 256, pack three times as tightly
    return {
        "name": style.title,
        "label": f"{style.title}: {style.unit}",
        "low": low,
        "high": high,
        "log": log,
        "colours": ramp(style.colours, 17).tolist(),
        "levels": _packed(levels.tobytes()),
        "frames": len(frames),
        "final": False,
        "isochrones": [],
    }


def _packed(content: bytes) -> str:
    # Looking only for runs of one byte is faster here, and packs as well.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return base64.b64encode(packer.compress(content) + packer.flush()).decode()
