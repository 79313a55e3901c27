"""A model of one's own: SEIR with waning immunity on the schematic map, where the exposed take the roads.

The first wave follows the motorways. Later ones die down to the endemic state, in which one person in
R0 is susceptible.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures
from fem_epi.report.palette import colours_of

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
files = Path(__file__).resolve().parents[1] / "meshes" / "northern_italy"

model = fe.Compartments(
    mixing="frequency",
    compartments={
        "S": fe.Compartment(),
        "E": fe.Compartment(diffusion=60, road=fe.Road("T", diffusion=8000, entry=5, exit=1)),
        "I": fe.Compartment(diffusion=30),
        "R": fe.Compartment(),
    },
    infected=["E", "I"],
    parameters={"beta": 0.5, "latency": 4, "gamma": 0.2, "immunity": 100},
    transitions=[
        fe.Transition("S", "E", "beta*S*I/N"),
        fe.Transition("E", "I", "E/latency"),
        fe.Transition("I", "R", "gamma*I"),
        fe.Transition("R", "S", "R/immunity"),
    ],
)
domain = fe.map_domain(files / "outline.geojson", files / "motorways.geojson", size=20)
start = fe.Initial(
    S=fe.HeadCounts(files / "cities.csv", column="population", smoothing=20),
    outbreaks=[fe.Outbreak(at={"lon": 9.70, "lat": 45.16}, cases=500, radius=20)],
)
result = fe.simulate(model, domain, start, 400, output=fe.Output(every=4, pictures=False))
R0 = fe.analyse(model, domain, start).R0
people = sum(result.totals[name] for name in "SEIRT")
assert np.isclose(R0, 2.5, rtol=0.01) and np.ptp(people) < 1e-9 * people[0]
assert np.isclose(result.totals["S"][-1] / people[0], 1 / 2.5, rtol=0.05)

figure = pictures.new_figure(11, 3.8)
arrival, curves = figure.subplots(1, 2, width_ratios=(5, 4))
pictures.draw_function(arrival, result.fields["arrival_time"], domain, label="days")
arrival.set(title="Arrival of the first wave")
for name, colour in zip("SEIR", colours_of(list("SEIR")), strict=True):
    curves.plot(result.times, result.totals[name] / people, color=colour, label=name)
curves.axhline(1 / R0, color="0.5", linestyle=":", label="1 / R0")
curves.set(title="Share of the population", xlabel="day")
curves.legend(frameon=False, ncols=3, loc="upper right")
pictures.save_figure(figure, folder / "seir_waning.png")
