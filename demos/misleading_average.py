"""A medium whose averaged R0 is 0.8, and that still has an epidemic (Ducasse 2021).

People are densest, meet most and recover slowest in the same places. The epidemic lives there, and
jumps from each to the next. With the coefficients replaced by their means, the same outbreak fades.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")

kernel = fe.Kernel("gaussian", 0.15)
media = {
    "uneven": ("0.8 + 0.5*cos(2*pi*x)", "1 - 0.4*cos(2*pi*x)", "1 + 0.3*cos(2*pi*x)"),
    "averaged": (0.8, 1, 1),
}
cell = fe.periodic_cell((0, 1), size=0.025, repeat=8)
places = np.linspace(0, 8, 321)
output = fe.Output(every=1, probes={f"{x:g}": [x] for x in places})

figure = pictures.new_figure(10, 3.8)
curves, shares = figure.subplots(1, 2, width_ratios=(2, 3))
analyses, attack = {}, {}
for name, (transmission, recovery, people) in media.items():
    model = fe.KernelSIR(transmission=transmission, recovery=recovery, kernel=kernel)
    start = fe.Initial(S=people, outbreaks=[fe.Outbreak(at=[4], cases=0.01, radius=0.1)])
    analyses[name] = fe.analyse(model, cell, start)
    result = fe.simulate(model, cell, start, end=80, output=output)
    attack[name] = 1 - result.totals["S"][-1] / result.totals["S"][0]
    label = f"{name}: R0 = {analyses[name].R0:.2f}"
    curves.semilogy(result.times, result.totals["I"], label=label)
    shares.plot(places, [1 - probe["S"][-1] / probe["S"][0] for probe in result.probes.values()])

assert np.isclose(analyses["averaged"].R0, 0.8) and attack["averaged"] < 0.01
assert np.isclose(analyses["uneven"].R0, 1.737836, rtol=1e-5)
assert np.isclose(attack["uneven"], analyses["uneven"].final.attack_rate, rtol=0.01)

curves.set(xlabel="time", ylabel="infected", ylim=(1e-6, 1), title="The same means, and the same outbreak")
curves.legend()
shares.set(xlabel="x", ylabel="share ever infected", title="At the end")
pictures.save_figure(figure, folder / "misleading_average.png")
