"""On a fast road, c_road / (c_SIR sqrt(D/d)) tends to omega(lambda), where lambda = mu d / (nu c_SIR).

Berestycki, Roquejoffre and Rossi (2020), equation (6.7), with the corrected scaling of lambda.
The limit also takes the exchange to be fast.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
plane = fe.half_plane(x=(-50, 50), height=30, size=1)


def facts(ratio: float, exchange: float) -> dict[str, float]:
    road = {"road_diffusion": ratio, "road_entry": 100, "road_exit": 200 * exchange}
    model = fe.SIRT(transmission=2, recovery=1, diffusion=1, **road)
    return fe.analyse(model, plane, fe.Initial(S=1)).half_plane


figure = pictures.new_figure(6.5, 4)
axes = figure.add_subplot(title="The limit of a fast road", xlabel="lambda", xscale="log")
exchanges = np.logspace(-2, 2, 13)
for ratio in (10, 100, 1_000_000):
    closed_forms = [facts(ratio, exchange) for exchange in exchanges]
    scaled = [forms["road_speed"] / (forms["field_speed"] * np.sqrt(ratio)) for forms in closed_forms]
    axes.plot(exchanges, scaled, "o", markersize=4, label=f"D/d = {ratio:,}")
limit = [forms["omega"] for forms in closed_forms]
assert np.allclose([forms["lambda"] for forms in closed_forms], exchanges)
assert np.isclose(limit[6], np.sqrt(2) - 1) and np.allclose(scaled, limit, rtol=0.01)

axes.plot(exchanges, limit, color="black", label="omega(lambda)")
axes.set_ylabel("c_road / (c_SIR sqrt(D/d))")
axes.legend(frameon=False)
pictures.save_figure(figure, folder / "omega.png")
