"""A travelling wave as a figure."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_epi.report import pictures
from fem_epi.report.palette import colours_of

_VISIBLE = 3e-3  # of a compartment's range
_MOST_CELLS = 40


def wave_figure(wave: Any) -> Figure:
    """The profile at time 0, and its leading edge against the exponential that sets its speed."""
    z, *means = wave.columns.values()
    values = np.array(means)
    visible = _VISIBLE * np.ptp(values, axis=1, keepdims=True)
    low, high = (z[(np.abs(values - values[:, [end]]) > visible).any(axis=0)][end] for end in (0, -1))
    figure = pictures.new_figure(10, 3.8)
    profile, edge = figure.subplots(1, 2, width_ratios=(3, 2))
    names = list(wave.columns)[1:]
    # Too many cells would hide the means behind a band of colour.
    x = np.linspace(low, high, 2000 if 0 < (high - low) / (wave.period or np.inf) < _MOST_CELLS else 0)
    now = wave.at(x * np.cos(np.radians(wave.angle))) if len(x) else {}
    for name, mean, colour in zip(names, means, colours_of(names), strict=True):
        profile.plot(z, mean, color=colour, label=pictures.plain(name))
        if now:
            profile.plot(x, now[name], color=colour, linewidth=0.6, alpha=0.6)
        if name in wave.peaks and mean.any():
            edge.semilogy(z, np.where(mean > 1e-7 * mean.max(), mean, np.nan), color=colour)
    kind = "Pulsating wave, with means over the cell," if wave.period else "Travelling wave"
    profile.set(title=f"{kind} at speed {wave.speed:.4g}", xlabel="z", ylabel="density", xlim=(low, high))
    profile.legend(frameon=False)
    ahead, top = np.array([2, 12]) / wave.tail_decay, max(wave.peaks.values())
    slope = f"decay rate {wave.tail_decay:.4g}"
    edge.semilogy(ahead, top * np.exp(-wave.tail_decay * ahead), "--", color="0.4", label=slope)
    edge.set(title="Leading edge of the infected", xlabel="z", xlim=(-ahead[1] / 2, z[-1]))
    edge.legend(frameon=False)
    return figure
