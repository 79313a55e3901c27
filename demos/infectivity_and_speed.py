"""At one R0, the timing of infectiousness sets the speed of an epidemic.

Each profile is a gamma density times R0 = 2.5. Halving the mean generation time doubles the speed. At one
mean, a wider profile is faster, because the front is carried by those who infect early.
"""

import math
import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
R0, MEANS, SHAPES = 2.5, np.array([3.0, 4.0, 6.0, 9.0]), (1, 2, 4, 16)
cell, ages = fe.periodic_cell((0, 1), size=0.25), np.linspace(0, 15, 300)


def speed(mean: float, shape: int) -> float:
    rate = shape / mean
    model = fe.InfectionAge(
        transmission=R0 * rate**shape / math.gamma(shape),
        infectivity=f"age**{shape - 1} * exp(-{rate} * age)",
        recovery=0,
        kernel=fe.Kernel("gaussian", 1),
    )
    analysis = fe.analyse(model, cell, fe.Initial(S=1))
    assert np.isclose(analysis.R0, R0, rtol=1e-6)
    return analysis.directions[0].front_speed


figure = pictures.new_figure(10, 3.8)
left, right = figure.subplots(1, 2)
speeds = np.array([[speed(mean, shape) for mean in MEANS] for shape in SHAPES])
for shape, row in zip(SHAPES, speeds, strict=True):
    rate = shape / 6
    left.plot(ages, R0 * rate**shape * ages ** (shape - 1) * np.exp(-rate * ages) / math.gamma(shape))
    right.plot(MEANS, row, "o-", label=f"deviation / mean = {shape**-0.5:.2f}")
    # The dispersion relation R0 exp(q^2 / 2) (1 + q c mean / shape)^-shape = 1, solved for c.
    q = np.linspace(0.1, 3, 5000)
    assert np.allclose(
        row * MEANS, (shape * ((R0 * np.exp(q**2 / 2)) ** (1 / shape) - 1) / q).min(), rtol=1e-5
    )
assert np.all(np.diff(speeds, axis=0) < 0)

left.set(title="Profiles with a mean of 6 days", xlabel="age of infection (days)", ylabel="infections a day")
right.set(title=f"Speed at R0 = {R0}", xlabel="mean generation time (days)", ylabel="kernel widths a day")
right.legend()
pictures.save_figure(figure, folder / "infectivity_and_speed.png")
