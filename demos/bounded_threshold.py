"""The threshold lambda_R on (-R, R) rises to the periodic one, lambda_1, but only for a symmetric kernel.

Ducasse (2021), Propositions 2.4 and 2.7. The second kernel is that of diffusion with a drift, which
sweeps the infection out of any interval: lambda_1 is 2, and yet lambda_R never passes 2/3.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")

symmetric = fe.KernelSIR(
    transmission="2 + cos(2*pi*x)", recovery="1 + 0.5*cos(2*pi*x + 1)", kernel=fe.Kernel("gaussian", 0.15)
)
people = fe.Initial(S="1 + 0.3*cos(4*pi*x)")
radii = 2.0 ** np.arange(-4, 3)
rising = [fe.analyse(symmetric, fe.box((-r, r), size=0.02), people).R0 for r in radii]
periodic = fe.analyse(symmetric, fe.periodic_cell((0, 1), size=0.02), people).R0
assert np.all(np.diff([*rising, periodic]) > 0) and np.isclose(rising[-1], periodic, rtol=1e-3)


def drifting_heat(age: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-((x[0] - y[0] + 2 * age) ** 2) / (4 * age) - age / 2) / np.sqrt(4 * np.pi * age)


drifting = fe.Renewal(kernel=drifting_heat, reach=60, max_age=28)
stuck = [fe.analyse_renewal(drifting, fe.box((-r, r), size=min(r / 5, 0.25))).R0 for r in 4 * radii]
endless = fe.analyse_renewal(drifting, fe.periodic_cell((0, 1), size=0.25))
assert np.isclose(endless.R0, 2, rtol=1e-4) and 0.66 < stuck[-1] < 2 / 3
print(endless.notes[0])

figure = pictures.new_figure(10, 3.8)
panels = [
    ("A symmetric kernel", radii, rising, periodic),
    ("A kernel with a drift", 4 * radii, stuck, endless.R0),
]
for axes, (title, sizes, bounded, limit) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
    axes.semilogx(sizes, bounded, "o-", label="lambda_R, on (-R, R)")
    axes.axhline(limit, color="C1", label=f"lambda_1 = {limit:.3f}")
    axes.axhline(1, color="0.6", linestyle=":", label="threshold")
    axes.set(title=title, xlabel="R", ylim=(0, 2.6))
    axes.legend(loc="center right", bbox_to_anchor=(1, 0.58))
pictures.save_figure(figure, folder / "bounded_threshold.png")
