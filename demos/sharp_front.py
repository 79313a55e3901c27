"""Animals that move only to escape a crowd invade behind a sharp front, at the speed 1 / sqrt(2).

u_t = (u u_x)_x + u (1 - u) has the wave u = 1 - exp(z / sqrt(2)) behind its edge z = 0, and nobody ahead.

Newman (1980), Some exact solutions to a non-linear diffusion problem in population genetics and combustion,
Journal of Theoretical Biology 85.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
model = fe.Compartments(
    compartments={"u": fe.Compartment(diffusion="u")},
    infected=["u"],
    transitions=[fe.Transition(None, "u", "u"), fe.Transition("u", None, "u*u")],
)
start, output = fe.Initial(u="max(1 - x**2/9, 0)"), fe.Output(times=[8, 12])
result = fe.simulate(model, fe.box((0, 14), size=0.025), start, 12, output=output, solver=fe.Solver(degree=1))

# The land behind the front is full, so the head count rises at the front's speed.
published, computed = 1 / np.sqrt(2), (result.totals["u"][-1] - result.totals["u"][-2]) / 4
print(title := f"Speed: published {published:.4f}, computed {computed:.4f}")
assert abs(computed / published - 1) < 5e-3

edge = result.totals["u"][-1] + np.sqrt(2)
places, line = np.linspace(0.2, 13.8, 35), np.linspace(0, 14, 500)
densities = np.array([result.at([x])["u"] for x in places])


def wave(x: np.ndarray) -> np.ndarray:
    return np.maximum(1 - np.exp((x - edge) / np.sqrt(2)), 0)


assert np.allclose(densities, wave(places), atol=5e-3)

figure = pictures.new_figure(6.5, 4)
axes = figure.add_subplot(title=f"A sharp front. {title}", xlabel="x", ylabel="density at time 12")
axes.plot(line, wave(line), label="published wave")
axes.plot(places, densities, "o", label="simulation")
axes.legend(frameon=False)
pictures.save_figure(figure, folder / "sharp_front.png")
