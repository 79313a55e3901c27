"""An outbreak near Milan runs down Italy's motorways. The map and the people are real; the rates are made up.

    python demos/italy.py DATA_FOLDER [FOLDER]

docs/studies.md says where to get each file of DATA_FOLDER.
"""

import sys
from pathlib import Path

import fem_epi as fe
from fem_epi.report import pictures

data = Path(sys.argv[1] if len(sys.argv) > 1 else sys.exit(__doc__))
folder = Path(sys.argv[2] if len(sys.argv) > 2 else "results/demos")

domain = fe.map_domain(data / "outline.geojson", data / "motorways_connected.geojson", size=10)
model = fe.SIRT(
    transmission=0.6,
    recovery=0.2,
    diffusion=100,
    road_diffusion=20_000,
    road_entry=10,
    road_exit=1,
    mixing="frequency",
)
initial = fe.Initial(
    S=fe.HeadCounts(data / "population_municipalities.csv", column="population", smoothing=5),
    outbreaks=[fe.Outbreak(at={"lon": 9.70, "lat": 45.16}, cases=100, radius=15)],
)
infected = {}
result = fe.simulate(
    *(model, domain, initial, 36),
    output=fe.Output(times=[10, 22]),
    on_output=lambda now: infected.update({now.time: now.fields["I"]}),
)
assert result.summary["population_drift"] < 1e-10
assert result.at({"lon": 9.1, "lat": 39.3})["I"] == 0  # no road reaches Sardinia

root = domain.comm.rank == 0
figure = pictures.new_figure(12, 4.6)
panels = figure.subplots(1, 3) if root else [None] * 3
for axes, day in zip(panels, (10, 22), strict=False):
    pictures.draw_function(
        axes, infected[day], domain, label="per km²", colours="YlOrRd", log=True, limits=(1e-3, 30)
    )
pictures.draw_function(panels[2], result.fields["arrival_time"], domain, label="days")
if root:
    for axes, title in zip(panels, ("Infected on day 10", "Infected on day 22", "Arrival time"), strict=True):
        axes.set(title=title, ylim=(-520, 660))
        axes.set_axis_off()
    credit = (
        "Borders and population: ISTAT, via openpolis and onData. "
        "Made with Natural Earth; tiles by Lukas Martinelli."
    )
    figure.supxlabel(credit, fontsize=7)
    folder.mkdir(parents=True, exist_ok=True)
    pictures.save_figure(figure, folder / "italy.png")
