"""Orders of convergence, on a manufactured solution with two roads that meet at the origin.

I = exp(t) (1 + p(|x|)) (1 + q(|y|)) has a kink along each road. That fixes the exchange, the road's
equation then gives T, and the rate of entry and a source in the field are chosen to fit. The roads carry
different fluxes into their junction.
"""

from dataclasses import dataclass

import numpy as np
import pytest

import fem_epi as fe
from fem_epi.models.model import coefficient
from fem_epi.models.statement import Flow

FIELD, ROAD, EXIT, RECOVERY = 0.2, 0.7, 1.5, 1.0
WAVES = np.array([np.pi / 2, 3 * np.pi / 2])


@dataclass(frozen=True, kw_only=True)
class Forced(fe.SIRT):
    source: object = coefficient()

    def flows(self, u):
        yield from super().flows(u)
        yield Flow(None, "I", self.source)


def bend(s, axis):
    return np.sin(WAVES[axis] * np.abs(s)) / WAVES[axis]


def infected(x, y):
    return (1 + bend(x, 0)) * (1 + bend(y, 1))


def source(x, y, t):
    curvature = WAVES[0] ** 2 * bend(x, 0) * (1 + bend(y, 1)) + WAVES[1] ** 2 * bend(y, 1) * (1 + bend(x, 0))
    return np.exp(t) * ((1 + RECOVERY) * infected(x, y) + FIELD * curvature)


def travellers(x, y, sides):
    """Solves T - D T'' = sides * d * I, with T continuous and no net flux at the junction."""
    gains, decay = 1 / (1 + ROAD * WAVES**2), 1 / np.sqrt(ROAD)
    lift = gains.sum() / (2 * decay * np.sinh(decay))
    layer = lift * np.cosh(decay * (1 - np.abs(x) - np.abs(y)))
    return sides * FIELD * (1 + gains[0] * bend(x, 0) + gains[1] * bend(y, 1) + layer)


def run(roads, size, degree, step, end):
    low, sides = (0, 1) if roads == "boundary" else (-1, 2)
    domain = fe.box((low, 1), (low, 1), size=size, roads=[[[low, 0], [1, 0]], [[0, low], [0, 1]]])
    model = Forced(
        transmission=0,
        recovery=RECOVERY,
        diffusion=FIELD,
        road_diffusion=ROAD,
        road_entry=lambda x, y: sides * FIELD + EXIT * travellers(x, y, sides) / infected(x, y),
        road_exit=EXIT,
        source=source,
    )
    start = fe.Initial(I=infected, T=lambda x, y: travellers(x, y, sides))
    solver = fe.Solver(degree=degree, step=step)
    fields = fe.simulate(model, domain, start, end, solver=solver, output=fe.Output(times=[])).nodal()
    exact = {"I": infected(*fields["I"][0].x.T), "T": travellers(*fields["T"][0].x.T, sides)}
    return {name: (fields[name][0], fields[name][1] - np.exp(end) * exact[name]) for name in exact}


def norm(nodes, values):
    return np.sqrt(nodes.integrate(values**2))


@pytest.mark.parametrize("roads", ["boundary", "junction"])
@pytest.mark.parametrize("degree", [1, 2])
def test_space_converges_at_the_element_order(roads, degree):
    runs = [run(roads, size, degree, 0.02, 0.4) for size in (0.2, 0.1, 0.05)]
    spacings = [fields["I"][0].count ** -0.5 for fields in runs]
    for name in ("I", "T"):
        order = np.polyfit(np.log(spacings), np.log([norm(*fields[name]) for fields in runs]), 1)[0]
        # At the nodes, and on the roads above all, it may do better than the element promises.
        assert order > degree + 0.8


@pytest.mark.parametrize("roads", ["boundary", "junction"])
@pytest.mark.parametrize("degree", [1, 2])
def test_time_converges_at_fourth_order(roads, degree):
    # The error in space is the same in each run, so differences leave the one in time.
    # Steps must resolve the mesh's fastest modes (degree 2 has order 3.3 with degree 1's steps), and leave
    # differences above rounding.
    step = {1: 0.02, 2: 0.002}[degree]
    runs = [run(roads, 0.5, degree, step / 2**level, 20 * step) for level in range(3)]
    for name in ("I", "T"):
        coarse, fine = (norm(runs[0][name][0], runs[k][name][1] - runs[k + 1][name][1]) for k in (0, 1))
        assert np.log2(coarse / fine) == pytest.approx(4, abs=0.4)
