"""Maps of where the model and its rivals err."""

from pathlib import Path

import numpy as np
from matplotlib.patches import PathPatch

from fem_epi.fitting.result import Fit, LeftOut
from fem_epi.fitting.scores import MODEL, NO_ROADS, REGRESSION
from fem_epi.report.base_map import BaseMap
from fem_epi.report.figures import new_figure, save_figure
from fem_epi.report.maps import draw_base, outline, paint_regions

_TITLES = {MODEL: "Model", REGRESSION: "Regression", NO_ROADS: "Model without roads"}


def draw_errors(path: Path, fit: Fit, left_out: LeftOut, base: BaseMap) -> None:
    """Save the observed arrivals beside the left-out errors, which share one scale. Not collective."""
    errors = {name: left_out.errors[name] for name in _TITLES if name in left_out.errors}
    errors = {name: values for name, values in errors.items() if np.isfinite(values).any()}
    columns = 1 if base.aspect > 2.5 else 2
    rows = -(-(1 + len(errors)) // columns)
    figure = new_figure(10, rows * (0.6 + min(8 / columns / base.aspect, 5)))
    unit = f"{fit.unit}s" if fit.start else "time"
    axes = figure.add_subplot(rows, columns, 1, title="Observed (white: never; grey: no data)")
    observed = dict(zip(fit.region_ids, fit.observed_arrival, strict=True))
    paint_regions(axes, base, observed, label=f"{unit} since {fit.start or 0}")
    for region, time in observed.items():
        if np.isnan(time) and region in base.regions:
            axes.add_artist(PathPatch(outline(base.regions[region]), facecolor="white", lw=0, zorder=1.5))
    draw_base(axes, base, roads=False)
    sizes = np.abs(np.concatenate([[0.0], *errors.values()]))
    limit = float(np.nanpercentile(sizes, 98) or np.nanmax(sizes) or 1)
    for place, (name, values) in enumerate(errors.items(), 2):
        rmse = np.sqrt(np.nanmean(values**2))
        axes = figure.add_subplot(rows, columns, place, title=f"{_TITLES[name]}: left-out RMSE {rmse:.3g}")
        by_id = dict(zip(fit.region_ids, values, strict=True))
        label = f"too early  \N{LEFTWARDS ARROW}  {unit}  \N{RIGHTWARDS ARROW}  too late"
        paint_regions(axes, base, by_id, label=label, colours="RdBu", limits=(-limit, limit))
        draw_base(axes, base, roads=name == MODEL)
    save_figure(figure, path, small=False)
