"""A road speeds an epidemic up only when its diffusion D is more than twice the field's.

The curve is the closed form of Berestycki, Roquejoffre and Rossi (2020). The dots are simulations.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0, 0), cases=0.1, radius=1)])


def model(ratio: float) -> fe.SIRT:
    return fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=ratio, road_entry=1, road_exit=1)


def predicted(ratio: float) -> float:
    plane = fe.half_plane(x=(0, 100), height=20, size=2)
    return fe.analyse(model(ratio), plane, start).directions[0].spreading_speed


def simulated(ratio: float) -> float:
    # The wall through the outbreak mirrors it. A slow road's front is led from far out in the field.
    window = fe.half_plane(x=(0, 48 * predicted(ratio)), height=28, size=1.6)
    return fe.front_speed(fe.simulate(model(ratio), window, start, 43), origin=(0, 0), angle=0).speed


ratios, tried = np.array([0.25, *np.linspace(2, 4, 9), *np.linspace(4.5, 8, 6)]), [0.5, 2, 3, 5, 8]
theory, measured = [predicted(ratio) for ratio in ratios], [simulated(ratio) for ratio in tried]
assert np.allclose(theory[:2], 2) and theory[2] > 2.001
assert np.allclose(measured, [predicted(ratio) for ratio in tried], rtol=0.015)

figure = pictures.new_figure(6.5, 4)
axes = figure.add_subplot(title="The speed along a road", xlabel="D / d", ylabel="speed")
axes.plot(ratios, theory, label="closed form")
axes.plot(tried, measured, "o", label="simulation, with the delay fitted")
axes.axvline(2, color="0.6", linestyle=":", label="D = 2d")
axes.legend(frameon=False)
pictures.save_figure(figure, folder / "road_speed.png")
