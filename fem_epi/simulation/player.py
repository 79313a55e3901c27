"""A film packed for the report's map: a byte per pixel and time, on one colour scale per field."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.report.film import Film
from fem_epi.report.page import Widget, epoch
from fem_epi.report.palette import LOG_DECADES
from fem_epi.report.pictures import MOST_STRETCH, colour_scale
from fem_epi.simulation.highlights import FINAL_MAPS, time_label

MOST_BYTES = 5_000_000  # of fields; those that come after this is spent are left to ParaView


def player(
    film: Film,
    finals: Mapping[str, Floats],
    first: Sequence[str],
    opening: int,
    calendar: Calendar,
    *,
    on_map: bool,
) -> Widget:
    """The map with a slider, which opens on the frame `opening`. The fields in `first` lead its menu."""
    area, length = ("people per km²", "people per km") if on_map else ("density", "people per length")
    roads = [
        _layer(name, frames, f"{name} on the roads: {length}", "GnBu", log=on_map)
        for name, frames in list(film.road_fields.items())[:3]
    ]
    layers: list[dict[str, Any]] = []
    for name in dict.fromkeys([*first, *film.fields]):
        if sum(len(layer["levels"]) for layer in layers + roads) > MOST_BYTES and layers:
            break
        if name in FINAL_MAPS:
            title, unit, colours = FINAL_MAPS[name]
            layers.append(_layer(title, film.fields[name], f"{title}: {unit}", colours))
        else:
            layers.append(_layer(name, film.fields[name], f"{name}: {area}", "YlOrRd", log=on_map))
    for name in [name for name in finals if name not in film.fields]:
        title, unit, colours = FINAL_MAPS[name]
        label = title if calendar.start and not unit else f"{title}: {unit or time_label(Calendar())}"
        layers.append(_layer(title, [finals[name]], label, colours) | {"final": True, "dated": not unit})
    low, spans = film.raster.bounds[0], np.ptp(film.raster.bounds, axis=0)
    data = {
        "times": film.times,
        "start": epoch(calendar),
        "opening": opening,
        "counts": film.raster.counts.tolist(),
        "aspect": float(np.clip(spans[0] / spans[1], 1 / MOST_STRETCH, MOST_STRETCH)),
        "inside": _packed(film.raster.inside.astype(np.uint8)),
        "segments": ((film.lines.segments - low) / spans).round(4).ravel().tolist() if film.lines else [],
        "layers": layers,
        "roads": roads,
    }
    size = " by ".join(f"{span:,.4g}" for span in spans) + " km" * on_map
    caption = f"The map spans {size}. Point at it for a value. Grey marks places that have none."
    if on_map:
        caption += f" Densities are coloured on a logarithmic scale of up to {LOG_DECADES} decades."
    return Widget("Map", "player", data, caption)


def _layer(
    name: str, frames: Sequence[Floats], label: str, colours: str, *, log: bool = False
) -> dict[str, Any]:
    values = np.array(frames, np.float32)
    scale = colour_scale(values, log=log)
    low, high = float(scale.vmin), float(scale.vmax)
    log = log and low > 0
    values = np.clip(values, low, high)
    shares = np.log(values / low) / np.log(high / low) if log else (values - low) / (high - low)
    levels = np.nan_to_num(1.5 + 254 * shares, copy=False).astype(np.uint8)
    stops = colormaps[colours](np.linspace(0, 1, 17), bytes=True)[:, :3].tolist()
    about = {"name": name, "label": label, "low": low, "high": high, "log": log, "colours": stops}
    return about | {"levels": _packed(levels), "final": False, "dated": False}


def _packed(levels: Any) -> str:
    return base64.b64encode(zlib.compress(levels.tobytes(), 1)).decode()
