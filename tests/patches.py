"""Small files of places and flows, and the usual patch equations to compare with."""

import json

import numpy as np
from scipy.integrate import solve_ivp


def written(comm, path, text):
    """The path of a file with this text, on every rank."""
    if comm.rank == 0:
        path.write_text(text)
    comm.barrier()
    return path


def squares(comm, path, **corners):
    """A map of unit squares on the x axis, by id and left side."""
    features = [
        {
            "type": "Feature",
            "properties": {"id": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]],
            },
        }
        for name, x in corners.items()
    ]
    return written(comm, path, json.dumps({"type": "FeatureCollection", "features": features}))


def trips_matrix(flows, people):
    """X' = this times the head counts X."""
    return (flows.T - np.diag(flows.sum(axis=1))) / people


def commuting_matrix(flows, people, away):
    """The prevalence that is met is this times the prevalence."""
    shares = away * (flows + flows.T) / people[:, None]
    return shares + np.diag(1 - shares.sum(axis=1))


def patch_infections(people, infected, transmission, recovery, end, trips=None, contacts=None):
    """The infections so far in each patch of an SIR model. `trips` is a function of time."""
    contacts = np.eye(len(people)) if contacts is None else contacts

    def rates(time, state):
        susceptible, ill = state.reshape(2, -1)
        new = transmission * susceptible * (contacts @ (ill / people))
        return np.r_[-new, new - recovery * ill + (trips(time) @ ill if trips else 0)]

    start = np.r_[people - infected, infected]
    final = solve_ivp(rates, (0, end), start, "LSODA", rtol=1e-10, atol=1e-14).y[:, -1]
    return (start - final)[: len(people)]
