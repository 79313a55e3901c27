"""A population in hostile surroundings persists only on a patch longer than pi sqrt(d / r).

Kierstead and Slobodkin (1953), The size of water masses containing plankton blooms, Journal of Marine
Research 12. A current w takes w^2 / (4 d) off the growth rate r, which lengthens the patch.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
DIFFUSION, GROWTH = 2.0, 0.5


def growth_rate(length: float, current: float) -> float:
    model = fe.Compartments(
        compartments={"u": fe.Compartment(diffusion=DIFFUSION, drift=[current], walls="absorbing")},
        infected=["u"],
        parameters={"r": GROWTH},
        transitions=[fe.Transition(None, "u", "r*u"), fe.Transition("u", None, "r*u*u")],
    )
    return fe.analyse(model, fe.box((0, length), size=length / 20), fe.Initial()).growth_rate


figure = pictures.new_figure(6.5, 4)
axes = figure.add_subplot(title="The critical patch", xlabel="length of the patch", ylabel="growth rate")
lengths = np.geomspace(4.5, 20, 10)
for current, source in ((0.0, "published"), (1.5, "closed form")):
    exact = np.pi * np.sqrt(DIFFUSION / (GROWTH - current**2 / (4 * DIFFUSION)))
    computed = brentq(growth_rate, 4, 20, args=(current,), xtol=1e-5)
    print(label := f"current {current:g}: {source} {exact:.4f}, computed {computed:.4f}")
    assert abs(computed / exact - 1) < 1e-4
    (line,) = axes.plot(lengths, [growth_rate(length, current) for length in lengths], label=label)
    axes.axvline(exact, color=line.get_color(), linestyle=":")
axes.axhline(0, color="0.6", linewidth=0.8)
axes.legend(loc="lower right", framealpha=1, edgecolor="none")
pictures.save_figure(figure, folder / "critical_patch.png")
