"""A small road-and-field problem, and counts that it makes itself."""

import json

import numpy as np

import fem_epi as fe

TIMES = np.arange(2.0, 21.0, 2.0)
TRUTH = {"transmission": 0.9, "diffusion": 2.0, "road_diffusion": 30.0}
SOLVER = fe.Solver(degree=1, tolerance=1e-3)


def write_squares(path, columns=4, rows=2, side=6.0):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    features = [
        {
            "type": "Feature",
            "properties": {"id": index + 1, "name": f"Square {index + 1}"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [(side * (corners + divmod(index, rows))).tolist()],
            },
        }
        for index in range(columns * rows)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return fe.Regions(path, id="id", name="name")


def domain(comm=None):
    return fe.box((0, 24), (0, 12), size=1.5, roads=[[[0, 3], [24, 3]]], comm=comm)


def model(**changes):
    fixed = {"recovery": 0.3, "road_entry": 1.0, "road_exit": 1.0, "mixing": "frequency"}
    return fe.SIRT(**fixed | TRUTH | changes)


def initial(**changes):
    return fe.Initial(S=1000, outbreaks=[fe.Outbreak(**{"at": (3, 5), "cases": 20, "radius": 2} | changes)])


def expected_totals(model, domain, initial, regions, times=TIMES, **settings):
    output = fe.Output(times=times.tolist(), regions=regions, fields=False, pictures=False)
    result = fe.simulate(model, domain, initial, times[-1], output=output, **{"solver": SOLVER} | settings)
    return np.array([series["infections"][1:] for series in result.regions.values()])


def noisy(totals, dispersion, seed):
    means = np.maximum(np.diff(totals, prepend=0), 1e-9)
    return (
        np.random.default_rng(seed)
        .negative_binomial(dispersion, dispersion / (dispersion + means))
        .cumsum(axis=1)
    )


def write_counts(path, totals, times=TIMES):
    rows = (
        f"{row + 1},{time},{total:.6f}\n"
        for row, series in enumerate(totals)
        for time, total in zip(times, series, strict=True)
    )
    path.write_text("region,time,cumulative\n" + "".join(rows))
    return fe.Observations(path)
