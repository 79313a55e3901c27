"""A current and deaths on a road move the threshold beyond which it speeds an invasion up.

With growth rate r, a current q and mortality rho on the road, the invasion outruns the field's own speed
2 sqrt(d r) downstream exactly when D / d > 2 + rho / r - q / sqrt(d r), and upstream with +q for -q.

Berestycki, Roquejoffre and Rossi (2013), Fisher-KPP propagation in the presence of a line: further effects,
Nonlinearity 26, arXiv:1303.1091.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
CURRENT, MORTALITY = 1.0, 0.5  # with d = r = 1
plane = fe.half_plane(x=(0, 10), height=5, size=1)
strip = fe.periodic_cell((0, 1), (0, 40), periodic=["x"], roads=[[(0, 0), (1, 0)]], size=1)


def speeds(ratio: float, domain: fe.Domain) -> list[float]:
    road = fe.Road("T", diffusion=ratio, entry=1, exit=1, drift=[CURRENT, 0])
    model = fe.Compartments(
        compartments={"u": fe.Compartment(diffusion=1, road=road)},
        infected=["u"],
        parameters={"rho": MORTALITY},
        transitions=[
            fe.Transition(None, "u", "u"),
            fe.Transition("u", None, "u*u"),
            fe.Transition("T", None, "rho*T"),
        ],
    )
    return [
        front.spreading_speed for front in fe.analyse(model, domain, fe.Initial(), angles=[0, 180]).directions
    ]


published = 2 + MORTALITY + np.array([-CURRENT, CURRENT])
computed = []
for side, near in enumerate(published):
    # The gain in speed starts as the square of the distance from the threshold.
    tried = near + np.array([0.02, 0.04, 0.06])
    gains = np.sqrt([speeds(ratio, plane)[side] - 2 for ratio in tried])
    computed.append(np.polyval(np.polyfit(gains, tried, 2), 0))
    print(f"Threshold D/d {('down', 'up')[side]}stream: published {near:.3f}, computed {computed[-1]:.3f}")
assert np.allclose(computed, published, rtol=1e-3)

ratios, meshed = np.linspace(0.5, 7, 14), [3, 5, 7]
curves, dots = np.array([speeds(r, plane) for r in ratios]), np.array([speeds(r, strip) for r in meshed])
assert np.allclose(dots, curves[np.searchsorted(ratios, meshed)], rtol=5e-3)

figure = pictures.new_figure(6.5, 4)
axes = figure.add_subplot(title="The speed along a road with a current", xlabel="D / d", ylabel="speed")
for side, name in enumerate(("downstream", "upstream")):
    label = f"{name}: threshold {computed[side]:.3f}, published {published[side]:.3f}"
    axes.plot(ratios, curves[:, side], color=f"C{side}", label=label)
    axes.axvline(published[side], color=f"C{side}", linestyle=":")
axes.plot(np.repeat(meshed, 2), dots.ravel(), "o", color="0.2", label="finite elements on a wide strip")
axes.legend(loc="upper left", framealpha=1, edgecolor="none")
pictures.save_figure(figure, folder / "current_on_a_road.png")
