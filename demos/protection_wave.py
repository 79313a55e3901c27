"""The numerical example of Adimy, Chekroun and Kuniya (2022): an outbreak turns into the slowest wave.

The paper gives no diffusion for the protected; here it is that of the susceptible.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures
from fem_epi.report.palette import colours_of

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")

model = fe.Protection(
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
wave = fe.analyse(model, fe.periodic_cell((0, 1), size=0.25), fe.Initial(S=1), wave="minimal").wave
assert np.isclose(wave.speed, 0.5657, atol=1e-4) and np.isclose(wave.behind["S"], 0.01412, atol=1e-5)

x, frames = np.linspace(0, 120, 1201), {}


def keep(now: fe.Result) -> None:
    order = np.argsort(now.nodal()["S"][0].x[:, 0])
    frames[now.time] = {name: np.interp(x, n.x[order, 0], f[order]) for name, (n, f) in now.nodal().items()}


start = fe.Initial(S=1, I="0.1*exp(-x**2)")
fe.simulate(model, fe.box((0, 120), size=0.3), start, 180, output=fe.Output(every=30), on_output=keep)
halfway = (1 + wave.behind["S"]) / 2
fronts = {time: np.interp(halfway, frame["S"], x) for time, frame in frames.items() if time}
z = x - fronts[180]
assert np.abs(frames[180]["I"] - wave.at(z)["I"]).max() < 0.01 * wave.peaks["I"]
# A front from a local outbreak lags by 3 log(t) / (2 decay), after Bramson.
assert np.isclose(fronts[180] - fronts[150], 30 * wave.speed - 1.5 * np.log(1.2) / wave.tail_decay, rtol=2e-3)

figure = pictures.new_figure(10, 3.8)
course, profile = figure.subplots(1, 2)
for name, colour in zip("SIRP", colours_of(list("SIRP")), strict=True):
    for time in fronts if name in "SI" else ():
        course.plot(x, frames[time][name], color=colour, linewidth=1, label=name if time == 30 else None)
    profile.plot(z, wave.at(z)[name], color=colour, label=name)
    profile.plot(z[::15], frames[180][name][::15], ".", color=colour)
course.set(title="An outbreak at x = 0, every 30 units of time", xlabel="x", ylabel="density")
profile.set(
    title=f"The wave at c* = {wave.speed:.4f}; dots: time 180", xlabel="z", xlim=(-35, 15), ylim=(-0.05, 1.3)
)
course.legend(frameon=False, loc="center right")
profile.legend(frameon=False, loc="center left")
pictures.save_figure(figure, folder / "protection_wave.png")
