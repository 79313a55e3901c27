"""Each kind of term and event: the elasticity is the slope of the outcome that the same steps give."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame

import fem_epi as fe

KERNEL = fe.Kernel(shape="gaussian", scale=0.6)
ROADS = {"road_diffusion": 4, "road_entry": "1 + x/4", "road_exit": 2}
SEIR = fe.Compartments(
    compartments={
        "S": fe.Compartment(diffusion=0.1),
        "E": fe.Compartment(diffusion="d/2", road=fe.Road(name="T", diffusion="5*d", entry=1, exit=2)),
        "I": fe.Compartment(diffusion="d"),
    },
    infected=["E", "I"],
    parameters={"beta": "b*exp(k*x)", "b": 3, "k": -0.2, "d": 0.5, "gamma": 1},
    transitions=[
        fe.Transition(source="S", target="E", flow="beta*S*I/(1 + I)"),
        fe.Transition(source="E", target="I", flow="2*E"),
        fe.Transition(source="I", flow="gamma*I"),
    ],
)
LOCKDOWN = fe.Intervention(start=0.5, end=1, multiply={"transmission": 0.4, "road_entry": 0.2})
RIVER = fe.Compartments(
    compartments={
        "S": fe.Compartment([["2*d", "d/2"], ["d/2", "d"]]),
        "V": fe.Compartment(),
        "I": fe.Compartment(
            "d/4", fe.Road("T", 1, 1, 2, drift=["current", 0]), drift=["wind", "wind/3"], walls="absorbing"
        ),
    },
    infected=["I"],
    parameters={"d": 0.2, "wind": 1, "current": 3, "spill": 2, "cure": 1, "beta": 2},
    kernels={"near": KERNEL},
    transitions=[
        fe.Transition("S", "I", "beta*S*near(I)"),
        fe.Transition("S", "I", "spill*S*T"),
        fe.Transition("T", None, "cure*T"),
    ],
    mixing="frequency",
)
CAMPAIGN = fe.Intervention(start=0.25, every=0.5, transfer={"source": "S", "target": "V", "share": 0.2})
CROWD = fe.Compartments(
    compartments={"S": fe.Compartment(), "I": fe.Compartment("d*(S + 3*I)")},
    infected=["I"],
    parameters={"d": 0.2, "beta": 2},
    transitions=[fe.Transition("S", "I", "beta*x*S*I"), fe.Transition("I", None, "I")],
)
TOWNS = GeoDataFrame(geometry=[shapely.box(x, 0, x + 2 / 3, 1) for x in (0, 2 / 3, 4 / 3)])
TRAVEL = [
    fe.Trips(places=fe.Regions(TOWNS), gravity=fe.Gravity(rate=0.5), name="rail"),
    fe.Commuting(places=fe.Regions(TOWNS), gravity=fe.Gravity(rate=0.2), name="work"),
]
# The model, the rates that are scaled together, and further arguments.
CASES = {
    "flows and movement": (
        fe.SIRT(transmission="2 + sin(t)", recovery=1, diffusion="1 + y", mixing="frequency", **ROADS),
        ["transmission", "recovery", "diffusion", "road_diffusion", "road_entry", "road_exit"],
        {"interventions": [LOCKDOWN]},
    ),
    "movement that changes in time": (
        fe.SIRT(transmission="2 + x", recovery=1, diffusion="1 + x*sin(3*t)/4", **ROADS),
        ["diffusion", "road_exit"],
        {},
    ),
    "trips and commuting": (
        fe.SIR(transmission="1 + x", recovery=1, diffusion=0.2),
        ["rail", "work", "transmission"],
        {
            "travel": TRAVEL,
            "interventions": [fe.Intervention(start=1, multiply={"travel": 0.5}, within=TOWNS.geometry[0])],
        },
    ),
    "drift, walls, flows along roads and a campaign": (
        RIVER,
        ["d", "wind", "current", "spill", "cure", "beta"],
        {"interventions": [CAMPAIGN]},
    ),
    "crowding": (CROWD, ["d", "beta"], {}),
    "parameters": (SEIR, ["b", "k", "d", "gamma", "road_exit"], {}),
    "kernel": (
        fe.KernelSIR(transmission="2 + x", recovery=1, kernel=KERNEL),
        ["transmission", "recovery"],
        {},
    ),
    "ages and a released cohort": (
        fe.InfectionAge(transmission="3*age", recovery="1 + x/4", max_age=1, kernel=KERNEL),
        ["transmission", "recovery"],
        {},
    ),
    "parameters in rates by age": (
        fe.InfectionAge(
            transmission="b*exp(c*x)*course",
            recovery="g*age",
            max_age=1,
            kernel=KERNEL,
            parameters={"b": 3, "c": 0.4, "k": 0.5, "g": 1, "course": "exp(-k*age)"},
        ),
        ["b", "c", "k", "g"],
        {},
    ),
    "protection": (
        fe.Protection(
            transmission=3,
            recovery=1,
            saturation=0.3,
            diffusion=1,
            protected_diffusion=0.4,
            protection_rate=0.5,
            protection_period="1 + x/4",
            renewal_share=0.3,
        ),
        ["saturation", "protected_diffusion", "protection_rate", "protection_period", "renewal_share"],
        {},
    ),
}
START = fe.Initial(
    S="1 + x", outbreaks=[fe.Outbreak(at=(0.5, 0.5), cases=0.1, radius=1, time=time) for time in (0, 0.75)]
)
# With a fixed step, the tolerance only ends the iteration for crowding.
SOLVER = fe.Solver(step=1 / 16, age_step=0.5, tolerance=1e-7)


@pytest.fixture(scope="module")
def domain():
    return fe.box((0, 2), (0, 1), size=0.5, roads=[[(0, 0.5), (2, 0.5)]])


def scaled_outcome(model, domain, arguments, factors):
    interventions = [*arguments.get("interventions", ()), fe.Intervention(multiply=factors)]
    arguments = arguments | {"interventions": interventions, "output": fe.Output(every=1.5)}
    return fe.simulate(model, domain, START, 1.5, solver=SOLVER, **arguments).totals["infections"][-1]


@pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.parallel] * (row in (2, 3))) for row, name in enumerate(CASES)],
)
def test_the_remainder_of_the_linear_prediction_is_of_second_order(domain, name):
    model, rates, arguments = CASES[name]
    result = fe.sensitivity(model, domain, START, 1.5, closures=0, solver=SOLVER, **arguments)
    # Each rate is scaled so that it moves the outcome as much as the others do, and none hides in the sum.
    slopes = np.array([result.elasticities[rate] for rate in rates])
    direction = np.abs(slopes).min() / slopes * np.random.default_rng(1).uniform(0.5, 1, len(rates))
    remainders = []
    for size in (2e-3, 1e-3):
        factors = dict(zip(rates, np.exp(size * direction).tolist(), strict=True))
        change = np.log(scaled_outcome(model, domain, arguments, factors) / result.value)
        remainders.append(abs(change - size * direction @ slopes))
    assert remainders[1] < 1e-3 * size * direction @ slopes
    assert np.log2(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.1)


def test_a_chosen_linear_solver_gives_the_same_elasticities(domain):
    model = CASES["flows and movement"][0]
    usual, chosen = (
        fe.sensitivity(model, domain, START, 1, closures=0, solver=solver).elasticities
        for solver in (SOLVER, replace(SOLVER, petsc="-ksp_type gmres -pc_type jacobi -ksp_rtol 1e-12"))
    )
    assert chosen == pytest.approx(usual, rel=1e-6)
