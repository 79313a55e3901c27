"""A front in a periodic medium pulsates: it repeats itself one cell further on, after a time 1 / c*.

The speed c* comes from an eigenvalue problem on one cell. The simulated front approaches it from below.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")

model = fe.KernelSIR(
    transmission="2 + cos(2*pi*x)", recovery="1 + 0.5*cos(2*pi*x + 1)", kernel=fe.Kernel("gaussian", 0.15)
)
start = fe.Initial(S="1 + 0.3*cos(4*pi*x)", I="where(x < 0.5, 0.1, 0)")
least = fe.analyse(model, fe.periodic_cell((0, 1), size=0.02), start).directions[0].front_speed

places = np.linspace(24, 29, 201)
output = fe.Output(times=np.arange(72, 96, 0.1), probes={f"{x:g}": [x] for x in places})
result = fe.simulate(model, fe.box((0, 36), size=0.05), start, end=96, output=output)
times = result.times[1:]
infected = np.array([probe["I"][1:] for probe in result.probes.values()])
arrivals = np.array([np.interp(0.1, 1 - p["S"][1:] / p["S"][0], times) for p in result.probes.values()])
mean = (places[-1] - places[0]) / (arrivals[-1] - arrivals[0])

assert np.isclose(least, 0.3310271, rtol=1e-5)
assert 0.98 * least < mean < least
assert np.allclose(arrivals[40:] - arrivals[:-40], 1 / least, rtol=0.02)

figure = pictures.new_figure(10, 4)
film, lags = figure.subplots(1, 2)
figure.colorbar(film.pcolormesh(places, times, infected.T, shading="gouraud"), label="infected")
film.set(xlabel="x", ylabel="time", title="Five cells of the medium")
lags.plot(places, arrivals, label=f"simulated, at a mean speed of {mean:.4f}")
lags.plot(places, arrivals[0] + (places - places[0]) / least, "--", label=f"steady, at c* = {least:.4f}")
lags.set(xlabel="x", ylabel="time", title="When a tenth have been infected")
lags.legend()
pictures.save_figure(figure, folder / "pulsating_front.png")
