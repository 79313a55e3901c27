"""Every term's Jacobian is the derivative of its rates, and its transpose and entries agree with it."""

from dataclasses import dataclass

import numpy as np
import pytest
from patches import written

import fem_epi as fe
from fem_epi.fem.operator import Operator
from fem_epi.fem.term import Coupling, LinearTerm
from fem_epi.solvers.direct import Direct
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

KERNEL = fe.Kernel(shape="gaussian", scale=0.5)
ROADS = {"road_diffusion": 4, "road_entry": "1 + x", "road_exit": 2}
CROWD = fe.Compartments(
    compartments={
        "S": fe.Compartment([["S + I", 0.1], [0.1, "N"]], walls="absorbing"),
        "I": fe.Compartment(
            "sqrt(I)/50", fe.Road("T", "T*S", 1, 2, drift=[9, 0], walls="absorbing"), drift=["1 + x", 1]
        ),
    },
    infected=["I"],
    transitions=[
        fe.Transition("S", "I", "x*S*T"),
        fe.Transition("T", None, "T*T*I"),
        fe.Transition("S", "T", "S*I"),
    ],
    mixing="frequency",
)
MODELS = {
    "crowd": CROWD,
    "roads": fe.SIRT(transmission="2 + sin(t)", recovery=1, diffusion="1 + y", mixing="frequency", **ROADS),
    "kernel": fe.KernelSIR(transmission="2 + x", recovery=1, kernel=KERNEL),
    "ages": fe.InfectionAge(transmission="2*age", recovery="1 + x/4", max_age=2, kernel=KERNEL),
    "protection": fe.Protection(
        transmission=2,
        recovery=1,
        saturation=0.3,
        diffusion=1,
        protected_diffusion=0.4,
        protection_rate=0.5,
        protection_period="1 + x/4",
        renewal_share=0.3,
    ),
}


def system_of(model, travel=()):
    domain = fe.box((0, 2), (0, 1), size=0.5, roads=[[(0, 0.5), (2, 0.5)]])
    start = fe.Initial(S="1 + x", outbreaks=[fe.Outbreak(at=(1, 0.5), cases=0.1, radius=1)])
    return System(Problem(model, domain, start, travel=travel))


def product(system, couplings, vector, *, transpose=False):
    image = np.zeros_like(vector)
    given, result = system.layout.views(vector), system.layout.views(image)
    for coupling in couplings:
        if transpose:
            result[coupling.source] += coupling.apply_transpose(given[coupling.target])
        else:
            result[coupling.target] += coupling.apply(given[coupling.source])
    return image


@pytest.mark.parallel
@pytest.mark.parametrize("name", MODELS)
def test_the_couplings_are_the_derivative_and_have_the_right_transpose(comm, name):
    check_jacobian(comm, system_of(MODELS[name]))


@pytest.mark.parallel
@pytest.mark.parametrize("name", MODELS)
def test_travel_has_the_right_derivative_and_transpose(comm, folder, name):
    places = written(comm, folder / "places.csv", "id,x,y\na,0.2,0.2\nb,1,0.7\nc,1.9,0.4\n")
    flows = written(comm, folder / "flows.csv", ",a,b,c\na,0,0.3,0.1\nb,0.05,0,0\nc,0,0.2,0\n")
    everyone = [unknown.name for unknown in MODELS[name].unknowns() if unknown.name != "T"]
    travel = [
        fe.Trips(places=places, flows=flows, scale="1 + t", compartments=everyone),
        fe.Commuting(places=places, flows=flows),
        fe.Commuting(places=places, gravity=fe.Gravity(rate=0.1)),
    ]
    check_jacobian(comm, system_of(MODELS[name], travel))


@pytest.mark.parallel
def test_the_renewal_term_and_its_settling_have_the_right_derivative_and_transpose(comm):
    model = fe.Renewal(
        kernel="(2 + x)*exp(-age - (dx - age/4)**2)",
        reach=3,
        max_age=12,
        forcing="x*t",
        response="u/(1 + u)",
        transmission="1 + t",
        age_step=1,
    )
    system = System(Problem(model, fe.box((0, 2), size=0.25), fe.Initial(S="1 + x")))
    check_jacobian(comm, system)
    state, direction, adjoint = np.random.default_rng(comm.rank).uniform(0.5, 1, (3, system.layout.size))
    above, below = (system.settled(0.3, state + side * 1e-5 * direction) for side in (1, -1))
    expected, settling = comm.allreduce(adjoint @ (above - below) / 2e-5), system.events(0.3)[-1]
    settling.apply(system.layout.views(state))
    settling.apply_transpose(system.layout.views(adjoint))
    assert comm.allreduce(adjoint @ direction) == pytest.approx(expected, rel=1e-7)


def check_jacobian(comm, system):
    state, direction, other = np.random.default_rng(comm.rank).uniform(0.5, 1, (3, system.layout.size))
    couplings = system.linearise(0.3, state)
    forward = product(system, couplings, direction)
    above, below = (system.rates(0.3, state + side * 1e-5 * direction) for side in (1, -1))
    assert forward == pytest.approx((above - below) / 2e-5, rel=1e-6, abs=1e-6)
    backward = product(system, couplings, other, transpose=True)
    assert comm.allreduce(other @ forward) == pytest.approx(comm.allreduce(direction @ backward), rel=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["roads", "protection", "crowd"])
def test_the_sparse_entries_act_as_the_couplings_do(comm, name):
    system = system_of(MODELS[name])
    state, direction = np.random.default_rng(comm.rank).uniform(0.5, 1, (2, system.layout.size))
    couplings = system.linearise(0.3, state)
    parts = [entries for coupling in couplings for entries in coupling.entries(system.layout)]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = Direct(rows, columns, system.layout.size, comm)
    matrix.fill(values)
    assert matrix.apply(direction) == pytest.approx(product(system, couplings, direction), abs=1e-10)


def test_the_release_of_a_cohort_has_the_right_transpose():
    system = system_of(MODELS["ages"])
    (release,) = [event for event in system.events(3) if event.time == 2]
    before = np.random.default_rng(0).uniform(size=(2, system.layout.size))
    state, adjoint = before.copy()
    release.apply(system.layout.views(state))
    release.apply_transpose(system.layout.views(adjoint))
    assert not np.array_equal(state, before[0])
    assert before[1] @ state == pytest.approx(adjoint @ before[0], rel=1e-12)


class Mixing(Operator):
    """The mean over the domain, which has no sparse matrix."""

    def __init__(self, nodes):
        self.nodes = nodes

    def apply(self, values):
        return np.full(len(values), self.nodes.integrate(values) / self.nodes.extent)

    def apply_transpose(self, values):
        return self.nodes.weights * self.nodes.comm.allreduce(values.sum()) / self.nodes.extent


class Relocation(LinearTerm):
    key, reads, changes = "relocation", ("I",), ("I",)

    def __init__(self, nodes):
        self.mean = Mixing(nodes)

    def linearise(self, time, state):
        yield Coupling(source="I", target="I", slope=-3.0)
        yield Coupling(source="I", target="I", slope=3.0, operator=self.mean)


@dataclass(frozen=True, kw_only=True)
class Relocating(fe.SIR):
    def extra_terms(self, coefficients, population):
        yield Relocation(coefficients.field)


@pytest.mark.parallel
def test_a_term_without_a_matrix_is_run_and_analysed():
    """With relocation at the rate m, R0 solves mean(m / (1 + m - beta / R0)) = 1."""
    from scipy.optimize import brentq

    model, line = Relocating(transmission="1 + x", recovery=1, diffusion=0), fe.box((0, 1), size=0.1)
    start = fe.Initial(S=1, I=0.01)
    analysis = fe.analyse(model, line, start)
    exact = brentq(lambda number: 3 * number * np.log((4 - 1 / number) / (4 - 2 / number)) - 1, 1, 3)
    assert pytest.approx(exact, rel=1e-6) == analysis.R0
    run = fe.simulate(model, line, start, 80, solver=fe.Solver(tolerance=1e-7))
    assert run.totals["infections"][-1] == pytest.approx(analysis.final.infections, rel=1e-5)
