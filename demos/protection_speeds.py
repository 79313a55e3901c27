"""The minimal speed against each parameter of the model with a protection phase.

Adimy, Chekroun and Kuniya (2022), Proposition 1, hold the inflow u0 into protection fixed. The period then
has no effect. For a fixed number of people it does: a longer one leaves fewer of them susceptible.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
paper = fe.Protection(
    transmission=0.5,
    recovery=0.1,
    saturation=0.1,
    diffusion=0.2,
    susceptible_diffusion=0.3,
    protected_diffusion=0.3,
    protection_rate=0.2,
    protection_period=1,
    renewal_share=0.1,
)
INFLOW, PEOPLE = 2 / 9, 11 / 9
RANGES = {
    "protection_rate": (0.1, 0.8),
    "renewal_share": (0, 0.75),
    "protection_period": (0.5, 12),
    "transmission": (0.15, 1),
    "recovery": (0.02, 0.4),
    "diffusion": (0.05, 0.8),
}
cell = fe.periodic_cell((0, 1), size=0.5)


def speeds(model: fe.Protection) -> list[float]:
    """At a fixed inflow, and for a fixed number of people."""
    stay = model.protection_rate / (1 - model.renewal_share)
    susceptible = np.array([INFLOW / stay, PEOPLE / (1 + stay * model.protection_period)])
    speeds = [
        fe.analyse(model, cell, fe.Initial(S=density)).directions[0].front_speed for density in susceptible
    ]
    assert np.allclose(
        speeds, 2 * np.sqrt(model.diffusion * (model.transmission * susceptible - model.recovery))
    )
    return speeds


figure = pictures.new_figure(10, 5.5)
for axes, (key, ends) in zip(figure.subplots(2, 3, sharey=True).flat, RANGES.items(), strict=True):
    values = np.linspace(*ends, 6)
    at_inflow, at_people = np.transpose([speeds(replace(paper, **{key: value})) for value in values])
    assert np.all(np.diff(at_people) > 0) == (key in ("transmission", "diffusion"))
    axes.plot(values, at_inflow, "o-", label="fixed inflow u0")
    axes.plot(values, at_people, ".--", label="fixed S + P")
    axes.plot(getattr(paper, key), 0.5657, "k*", markersize=11, label="the paper's example")
    axes.set(xlabel=key, ylim=(0, 1.2))
figure.axes[0].legend()
figure.supylabel("minimal speed")
pictures.save_figure(figure, folder / "protection_speeds.png")
