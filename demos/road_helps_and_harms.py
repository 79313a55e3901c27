"""A road lowers the final number of infections near the source, and raises it further along.

Berestycki, Roquejoffre and Rossi (2020), Theorem 4.2. No time stepping is needed.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")

land = fe.box(x=(-15, 15), y=(0, 10), roads=[[(-15, 0), (15, 0)]], size=0.4)
model = fe.SIRT(transmission=0.9, recovery=1, diffusion=1, road_diffusion=30, road_entry=1, road_exit=1)
analysis = fe.analyse(model, land, fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0, 0), cases=5, radius=1)]))
print(analysis)

effect = analysis.fields["road_effect"]
x, y, _ = effect.function_space.tabulate_dof_coordinates().T
assert (effect.x.array[np.hypot(x, y) < 1] < 0).all()
assert (effect.x.array[(abs(x) > 8) & (y < 2)] > 0).all()

figure = pictures.new_figure(9, 3.4)
axes = figure.add_subplot(title="Where a road raises (red) and lowers (blue) the final infections")
pictures.draw_function(axes, effect, land, colours="RdBu_r", limits=(-0.12, 0.12), label="added per area")
pictures.save_figure(figure, folder / "road_helps_and_harms.png")
