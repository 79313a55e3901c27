"""A small epidemic on a crossing and a T junction, which many tests share."""

import fem_epi as fe

ROADS = [[[0, 6], [12, 6]], [[6, 0], [6, 12]], [[9, 6], [9, 12]]]
RATES = {
    "transmission": 0.6,
    "recovery": 0.4,
    "diffusion": 0.5,
    "road_diffusion": 8.0,
    "road_entry": 0.7,
    "road_exit": 1.5,
}
START = fe.Initial(S=2, I="0.2*exp(-((x - 3)**2 + (y - 5)**2))")


def town(size=0.9, roads=ROADS, comm=None):
    return fe.box((0, 12), (0, 12), size=size, roads=roads, comm=comm)


def sirt(**changes):
    return fe.SIRT(**RATES | changes)
