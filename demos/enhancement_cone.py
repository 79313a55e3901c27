"""A fast road speeds an outbreak up within a cone, and outside it changes nothing.

The shapes are the closed forms of Berestycki, Roquejoffre and Rossi (2016), per unit of time.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
plane, angles = fe.half_plane(x=(-50, 50), height=30, size=1), np.linspace(0, 180, 181)
rays = np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles))])

figure = pictures.new_figure(9, 2.9)
axes = figure.add_subplot(title="The cone of a road's influence", xlabel="x / t", ylabel="y / t", aspect=1)
for ratio, colour in ((2, "0.3"), (4, "C0"), (10, "C2"), (30, "C3")):
    model = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=ratio, road_entry=1, road_exit=1)
    analysis = fe.analyse(model, plane, fe.Initial(S=1), angles=angles)
    speeds = np.array([direction.spreading_speed for direction in analysis.directions])
    inside = np.minimum(angles, 180 - angles) < analysis.cone_angle
    assert (speeds[inside] > 2).all() and np.allclose(speeds[~inside], 2)
    assert inside.any() == (ratio > 2)
    axes.plot(*speeds * rays, color=colour, label=f"D/d = {ratio}: {analysis.cone_angle:.0f}°")
    edge = np.radians(analysis.cone_angle)
    axes.plot([0, 2 * np.cos(edge)], [0, 2 * np.sin(edge)], ":", color=colour)
axes.set_ylim(0, 2.4)
axes.legend(frameon=False, loc="upper left")
pictures.save_figure(figure, folder / "enhancement_cone.png")
