"""Fronts with an age of infection exist at the minimal speed and at every speed above it.

Faye, Roquejoffre and Zhang (2023), Theorem 1.4. All leave the same share uninfected. A faster front is
wider, and the slowest has the tail z exp(-alpha z).
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")

model = fe.InfectionAge(transmission=0.8, recovery=0.3, max_age=2, kernel=fe.Kernel("gaussian", 1))
line, people = fe.periodic_cell((0, 1), size=0.25), fe.Initial(S=2)
analysis = fe.analyse(model, line, people, wave="minimal")
least = analysis.wave.speed
waves = [analysis.wave, *(fe.analyse(model, line, people, wave=times * least).wave for times in (1.25, 2))]
assert fe.analyse(model, line, people, wave=0.99 * least).wave is None

figure = pictures.new_figure(11, 3.6)
share, infected, tail = figure.subplots(1, 3)
z, ahead = np.linspace(-25, 20, 400), np.linspace(0, 16, 200)
for wave in waves:
    rate = wave.speed * wave.tail_decay + 0.3
    assert np.isclose(1.6 * np.exp(wave.tail_decay**2 / 2) * -np.expm1(-2 * rate) / rate, 1)
    assert np.isclose(wave.behind["S"], analysis.final.S, rtol=1e-4)
    edge = (1 - wave.at(ahead / wave.tail_decay)["S"] / 2) * np.exp(ahead)
    assert (edge[-1] > 1.5 * edge[100]) == (wave is analysis.wave)
    share.plot(z, 1 - wave.at(z)["S"] / 2, label=f"c = {wave.speed / least:.3g} c*")
    infected.plot(z, wave.at(z)["I"])
    tail.plot(ahead, edge)
share.set(title="Share infected so far, chi", xlabel="z")
share.legend(frameon=False, title=f"c* = {least:.4f}")
infected.set(title="Infected, of all ages", xlabel="z")
tail.set(title="The tail, chi exp(alpha z)", xlabel="alpha z")
pictures.save_figure(figure, folder / "infection_age_fronts.png")
