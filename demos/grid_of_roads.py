"""In a square grid of fast roads, an outbreak takes the shape of a rounded diamond.

Between the axes and the diagonals it is slower than a planar front. Walls mirror the simulated quarter.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")

model = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=40, road_entry=1, road_exit=1)
start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0, 0), cases=0.1, radius=1.5)])
cell = fe.periodic_cell(x=(0, 16), y=(0, 16), roads=[[(0, 8), (16, 8)], [(8, 0), (8, 16)]], size=1.5)
analysis = fe.analyse(model, cell, start, angles=[0, 22.5, 45], pictures=True)
print(analysis)
along, oblique, _ = analysis.directions
assert along.spreading_speed > oblique.front_speed > oblique.spreading_speed > 2

end = 42
roads = [[(at, 0), (at, 192)] for at in range(8, 192, 16)]
land = fe.box(x=(0, 192), y=(0, 192), roads=roads + [[p[::-1] for p in r] for r in roads], size=2.7)
run = fe.simulate(model, land, start, end)
measured = [fe.front_speed(run, (0, 0), angle, analysis=analysis) for angle in (22.5, 45)]
print(*measured, sep="\n")
assert all(np.isclose(front.speed, front.predicted, rtol=0.05) for front in measured)

figure = pictures.new_figure(6.6, 5.6)
axes = figure.add_subplot(title=f"An outbreak at time {end}, and its predicted shape")
pictures.draw_function(axes, run.fields["attack_rate"], land, colours="Blues", label="share infected")
# The front lags behind speed times t, so the shape is drawn at the size that has the same area.
x, y = analysis.outline[:181].T
scale = np.sqrt(run.totals["infections"][-1] / analysis.final.attack_rate / -np.trapezoid(y, x))
axes.plot(scale * x, scale * y, color="C3", label=f"spreading speed times {scale:.1f}")
axes.set(xlim=(0, 192), ylim=(0, 192))
axes.legend(loc="upper right", framealpha=1)
pictures.save_figure(figure, folder / "grid_of_roads.png")
