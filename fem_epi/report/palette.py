"""Colours that the pictures and the report share."""

import numpy as np
from numpy.typing import NDArray

from fem_epi.arrays import Floats

LOG_DECADES = 4  # that a logarithmic colour scale spans
# Okabe and Ito's set, which readers with any common colour blindness can tell apart.
CURVES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#000000")
USUAL = {"S": 0, "I": 1, "R": 2, "T": 3, "E": 4, "P": 5, "infections": 6}
NO_VALUE, PLAIN_LAND, COAST, INK = "#d9d9d9", "#f0efeb", "#59626e", "#1a1a1a"
# Evenly spaced stops of the colour maps of these names: viridis (van der Walt and Smith) and Cynthia Brewer's
# ColorBrewer. Each changes steadily in lightness, so it reads without hues too. They are listed so that
# a run's own pictures need not load matplotlib.
RAMPS = {
    "viridis": "440154 48186a 472d7b 424086 3b528b 33638d 2c728e 26828e 21918c "
    "1fa088 28ae80 3fbc73 5ec962 84d44b addc30 d8e219 fde725",
    "YlOrRd": "ffffcc ffeda0 fed976 feb24c fd8d3c fc4e2a e31a1c bd0026 800026",
    "YlGnBu": "ffffd9 edf8b1 c7e9b4 7fcdbb 41b6c4 1d91c0 225ea8 253494 081d58",
    "GnBu": "f7fcf0 e0f3db ccebc5 a8ddb5 7bccc4 4eb3d3 2b8cbe 0868ac 084081",
}


def colours_of(names: list[str]) -> list[str]:
    """A colour per curve, all different as far as they go."""
    spare = [colour for at, colour in enumerate(CURVES) if at not in map(USUAL.get, names)] or list(CURVES)
    others = [name for name in names if name not in USUAL]
    return [
        CURVES[USUAL[name]] if name in USUAL else spare[others.index(name) % len(spare)] for name in names
    ]


def ramp(name: str, count: int) -> NDArray[np.uint8]:
    """Evenly spaced colours along one of `RAMPS`, as rows of red, green and blue."""
    stops = np.frombuffer(bytes.fromhex(RAMPS[name]), np.uint8).reshape(-1, 3)
    places = np.linspace(0, len(stops) - 1, count)
    channels = [np.interp(places, np.arange(len(stops)), channel) for channel in stops.T]
    return np.column_stack(channels).round().astype(np.uint8)


def colour_range(
    values: Floats, *, log: bool = False, limits: tuple[float, float] | None = None
) -> tuple[float, float, bool]:
    """The ends of a colour scale for these values, and whether it can be logarithmic as asked."""
    if limits is None:
        low, high = (float(end.reduce(values, None, initial=np.nan)) for end in (np.fmin, np.fmax))
        if not np.isfinite([low, high]).all():
            known = values[np.isfinite(values)]
            low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    else:
        low, high = limits
    if log and high > 0:
        return low if limits else min(max(low, high / 10**LOG_DECADES), high / 10), high, True
    if high - low <= 1e-9 * abs(high):
        low, high = sorted((0.0, 2 * high)) if high else (0.0, 1.0)
    return low, high, False


def colour_levels(values: Floats, low: float, high: float, log: bool) -> NDArray[np.uint8]:
    """Each value as a byte: 0 for NaN, and 1 to 255 from `low` to `high`."""
    if log:
        shares = np.log(np.maximum(np.asarray(values, float) / low, 1).astype(np.float32))
        shares /= np.log(high / low)
    else:
        shares = (values - np.float64(low)) / (high - low)
    return np.fmax(1.5 + 254 * shares.clip(0, 1), 0).astype(np.uint8)
