"""On islands that start evenly infected, travel gives the usual patch equations."""

from dataclasses import replace

import numpy as np
import pytest
from islands import islands
from patches import commuting_matrix, patch_infections, squares, trips_matrix, written
from scipy.integrate import solve_ivp
from scipy.linalg import expm, null_space

import fem_epi as fe
from fem_epi.fem.coefficients import Scaling
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

PEOPLE, INFECTED = np.array([1000.0, 400, 100]), np.array([2.0, 0, 0])
FLOWS = np.array([[0, 30, 5], [10, 0, 8], [0, 12, 0.0]])
TRIPS = trips_matrix(FLOWS, PEOPLE)
TRANSMISSION = np.array([0.6, 0.3, 0.9])


def by_island(values):
    return "where(x < 1.5, {}, where(x < 3.5, {}, {}))".format(*values)


SIR = fe.SIR(transmission=by_island(TRANSMISSION), recovery=0.25, diffusion=1, mixing="frequency")
START = fe.Initial(S=by_island(PEOPLE - INFECTED), I=by_island(INFECTED))
FINE = fe.Solver(degree=1, tolerance=1e-7)


@pytest.fixture
def land(comm):
    return islands(comm, 3)


@pytest.fixture
def links(comm, folder):
    rows = "".join(f"{name},{','.join(map(str, row))}\n" for name, row in zip("abc", FLOWS, strict=True))
    return {
        "places": squares(comm, folder / "places.geojson", a=0, b=2, c=4),
        "flows": written(comm, folder / "flows.csv", ",a,b,c\n" + rows),
    }


def final(land, travel, end=20, model=SIR, name="infections", start=START, solver=FINE, **options):
    output = fe.Output(regions=fe.Regions(travel[0].places), fields=False, pictures=False)
    result = fe.simulate(model, land, start, end, travel=travel, output=output, solver=solver, **options)
    assert result.summary["population_drift"] < 1e-10
    return np.array([result.regions[place][name][-1] for place in "abc"])


def expected(end=20, **travel):
    return pytest.approx(patch_infections(PEOPLE, INFECTED, TRANSMISSION, 0.25, end, **travel), rel=2e-5)


def largest_eigenvalue(matrix):
    return np.linalg.eigvals(matrix).real.max()


@pytest.mark.parallel
def test_layers_add_up_and_interventions_find_them_by_name(land, links):
    travel = [
        fe.Trips(**links, name="rail"),
        fe.Trips(**links, scale="t/10"),
        fe.Commuting(**links, away=0.4, name="work"),
        fe.Commuting(**links, away=0.2),
    ]
    rules = [
        fe.Intervention(multiply={"rail": 0.1}, start=5),
        fe.Intervention(multiply={"travel": 2, "work": 0.25}),
    ]
    assert final(land, travel, interventions=rules) == expected(
        trips=lambda t: 2 * TRIPS * (t / 10 + (1 if t < 5 else 0.1)),
        contacts=commuting_matrix(FLOWS, PEOPLE, 0.6),
    )


@pytest.mark.parallel
def test_a_cordon_takes_the_links_that_begin_or_end_inside(comm, folder, land, links):
    rule = fe.Intervention(multiply={"travel": 0.2}, start=4, within=squares(comm, folder / "c.geojson", c=4))
    cut = trips_matrix(FLOWS * [[1, 1, 0.2], [1, 1, 0.2], [0.2, 0.2, 1]], PEOPLE)
    assert final(land, [fe.Trips(**links)], interventions=[rule]) == expected(
        trips=lambda t: cut if t > 4 else TRIPS
    )


@pytest.mark.parametrize("kind", [fe.Trips, fe.Commuting])
def test_a_place_that_nobody_travels_to_stays_at_zero(comm, folder, land, links, kind):
    ban = fe.Intervention(multiply={"travel": 0}, within=squares(comm, folder / "c.geojson", c=4))
    infections = final(land, [kind(**links)], 150, interventions=[ban], solver=None)
    assert infections[1] > 50 and infections[2] == 0


def test_a_cordon_does_not_leak_through_nodes_on_its_border(comm, folder, links):
    places = squares(comm, folder / "row.geojson", a=0, b=1, c=2)
    ban = fe.Intervention(multiply={"travel": 0}, within=squares(comm, folder / "b.geojson", b=1))
    layer = fe.Trips(places=places, flows=written(comm, folder / "f.csv", ",a,b\na,0,1\nb,1,0\n"))
    box = fe.box((0, 3), (0, 1), size=0.7)
    system = System(Problem(SIR, box, fe.Initial(S=1, I="x"), interventions=[ban], travel=[layer]))
    assert not system.rates(0.0, system.start, system.extra_terms).any()


@pytest.mark.parametrize("points", [False, True])
def test_gravity_follows_the_centres_of_population(comm, folder, land, links, points):
    ports = written(comm, folder / "ports.csv", "id,x,y\na,0.9,0.1\nb,2.1,1.05\nc,4.9,0.5\n")
    distances = np.abs(np.subtract.outer([0, 2, 4.0], [0, 2, 4])) + np.diag([np.inf] * 3)
    flows = np.outer(PEOPLE, PEOPLE) / distances**1.5
    trips = trips_matrix(flows * 0.01 * PEOPLE.sum() / flows.sum(), PEOPLE)
    layer = fe.Trips(places=ports if points else links["places"], gravity=fe.Gravity(rate=0.01, power=1.5))
    assert final(land, [layer]) == expected(trips=lambda t: trips)


def test_places_on_one_point_do_not_swallow_the_trips(comm, folder, land):
    ports = written(comm, folder / "ports.csv", "id,x,y\na,0.5,0.5\nb,2.5,0.5\nc,4.5,0.5\nd,4.5,0.5\n")
    with pytest.warns(fe.ResultWarning, match="same point|one centre"):
        infections = final(land, [fe.Trips(places=ports, gravity=fe.Gravity(rate=0.01))])
    assert infections[1] > 1


@pytest.mark.parametrize("step", [None, 0.5])
@pytest.mark.filterwarnings("ignore:solver.step is too long")
def test_quick_travel_is_stable_in_a_small_place(comm, folder, land, links, step):
    flows = np.array([[0, 3, 0], [3, 0, 1500], [0, 1500, 0.0]])
    table = written(comm, folder / "f.csv", ",a,b,c\na,0,3,0\nb,3,0,1500\nc,0,1500,0\n")
    layer = fe.Trips(places=links["places"], flows=table)
    exact = patch_infections(PEOPLE, INFECTED, TRANSMISSION, 0.25, 8, lambda t: trips_matrix(flows, PEOPLE))
    assert final(land, [layer], 8, solver=fe.Solver(degree=1, step=step)) == pytest.approx(exact, rel=1e-3)


def test_travellers_keep_their_age(land, links):
    """All recover at age 3, wherever they are by then."""
    model = fe.InfectionAge(
        transmission=0, recovery=0, max_age=3, kernel=fe.Kernel(shape="gaussian", scale=0.5)
    )
    recovered = final(land, [fe.Trips(**links, scale=10)], 5, model, "R")
    assert recovered == pytest.approx(expm(30 * TRIPS) @ INFECTED, rel=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("scale", [1, 1000])
def test_threshold_growth_and_end_are_those_of_the_patches(land, links, scale):
    travel, contacts = (
        [fe.Trips(**links, scale=scale), fe.Commuting(**links)],
        commuting_matrix(FLOWS, PEOPLE, 1 / 3),
    )
    analysis = fe.analyse(SIR, land, START, travel=travel, solver=FINE)
    new, loss = (
        (TRANSMISSION * (PEOPLE - INFECTED))[:, None] * contacts / PEOPLE,
        0.25 * np.eye(3) - scale * TRIPS,
    )
    assert pytest.approx(largest_eigenvalue(new @ np.linalg.inv(loss)), rel=1e-7) == analysis.R0
    assert analysis.growth_rate == pytest.approx(largest_eigenvalue(new - loss), rel=1e-6)
    ever = patch_infections(PEOPLE, INFECTED, TRANSMISSION, 0.25, 500, lambda t: scale * TRIPS, contacts)
    assert analysis.final.infections == pytest.approx(ever.sum(), rel=1e-6)


def test_the_susceptible_settle_where_their_trips_take_them(land, links):
    analysis = fe.analyse(SIR, land, START, travel=[fe.Trips(**links, compartments=["S", "I"])], solver=FINE)
    rest = null_space(TRIPS)[:, 0]
    new = np.diag(TRANSMISSION * rest / rest.sum() * (PEOPLE - INFECTED).sum() / PEOPLE)
    assert (
        pytest.approx(largest_eigenvalue(new @ np.linalg.inv(0.25 * np.eye(3) - TRIPS)), rel=1e-6)
        == analysis.R0
    )
    assert analysis.final is None and any("the susceptible, S, move" in note for note in analysis.notes)


def test_commuting_with_a_kernel_and_ages_has_the_patch_threshold(land, links):
    kernel = fe.Kernel(shape="gaussian", scale=0.15)
    model = fe.InfectionAge(transmission=SIR.transmission, recovery=0.25, kernel=kernel, mixing="frequency")
    with pytest.warns(fe.ResultWarning, match="narrower"):
        analysis = fe.analyse(model, land, START, travel=[fe.Commuting(**links)])
    new = (TRANSMISSION * (1 - INFECTED / PEOPLE))[:, None] * commuting_matrix(FLOWS, PEOPLE, 1 / 3)
    assert pytest.approx(largest_eigenvalue(new) / 0.25, rel=1e-5) == analysis.R0


def test_speeds_are_refused_with_the_reason(comm, folder):
    ports = written(comm, folder / "ports.csv", "id,x,y\na,0.2,0.5\nb,0.7,0.5\n")
    model, travel = replace(SIR, transmission=0.5), [fe.Commuting(places=ports, gravity=fe.Gravity(rate=0.1))]
    analysis = fe.analyse(
        model, fe.periodic_cell((0, 1), (0, 1), size=0.3), fe.Initial(S=1), travel=travel, wave="minimal"
    )
    assert pytest.approx(2) == analysis.R0
    assert not analysis.directions and any("travel jumps" in note for note in analysis.notes)


def test_a_system_is_scaled_by_the_names_of_interventions(land, links):
    system = System(Problem(SIR, land, START, travel=[fe.Trips(**links, name="rail"), fe.Trips(**links)]))
    before = system.rates(0.0, system.start, system.extra_terms)
    system.scale("rail", Scaling(0, np.inf, 3.0))
    system.scale("travel", Scaling(0, np.inf, 2.0))
    assert before.any() and system.rates(0.0, system.start, system.extra_terms) == pytest.approx(4 * before)


def test_a_run_resumes_only_with_the_same_travel(folder, land, links):
    travel, options = [fe.Trips(**links)], {"folder": folder / "run"}
    final(land, travel, 10, **options)
    with pytest.raises(fe.InputError, match=r"travel\.0\.scale has changed"):
        final(land, [fe.Trips(**links, scale=2)], resume=True, **options)
    assert final(land, travel, resume=True, **options) == expected(trips=lambda t: TRIPS)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (fe.Commuting, {"scale": 20}, "of the contacts in c"),
        (fe.Trips, {"scale": "1 + x"}, "varies from place to place"),
        (fe.Trips, {"compartments": ["E"]}, "no compartment in the field"),
        (fe.Trips, {"name": "recovery"}, "in use already"),
        (fe.Trips, {"gravity": fe.Gravity(rate=1)}, "either flows or gravity"),
    ],
)
def test_a_wrong_layer_is_refused(land, links, kind, options, message):
    with pytest.raises(fe.InputError, match=message):
        final(land, [kind(**links, **options)])


def test_links_to_a_place_without_people_are_left_out(comm, links):
    with pytest.warns(fe.ResultWarning, match="hold none of the model's people|outside the domain"):
        infections = final(islands(comm, 2), [fe.Trips(**links)])
    trips = trips_matrix(FLOWS[:2, :2], PEOPLE[:2])
    exact = patch_infections(PEOPLE[:2], INFECTED[:2], TRANSMISSION[:2], 0.25, 20, lambda t: trips)
    assert infections[:2] == pytest.approx(exact, rel=2e-5)


@pytest.mark.filterwarnings("error:model.parameters")
def test_own_compartments_under_density_mixing_take_both_kinds(land, links):
    """Commuting changes whom the susceptible meet, and not who recovers. E and I take the trips."""
    steps = [("S", "E", "beta*S*I"), ("E", "I", "E/2"), ("I", "R", "I/4")]
    model = fe.Compartments(
        compartments=dict.fromkeys("SEIR", fe.Compartment()),
        infected=["E", "I"],
        transitions=[fe.Transition(*step) for step in steps],
        parameters={"beta": 1e-3, "busy": "1 + t/20"},
    )
    contacts = commuting_matrix(FLOWS, PEOPLE, 1 / 3) - np.eye(3)

    def rates(time, state):
        susceptible, exposed, ill = state.reshape(3, 3)
        new = 1e-3 * susceptible * (ill + (1 + time / 20) * PEOPLE * (contacts @ (ill / PEOPLE)))
        return np.r_[-new, new - exposed / 2 + TRIPS @ exposed, exposed / 2 - ill / 4 + TRIPS @ ill]

    left = solve_ivp(rates, (0, 20), np.r_[PEOPLE - INFECTED, 0, 0, 0, INFECTED], rtol=1e-10, atol=1e-12).y
    travel = [fe.Trips(**links), fe.Commuting(**links, scale="busy")]
    assert final(land, travel, model=model, name="S") == pytest.approx(left[:3, -1], rel=2e-5)


def test_the_protected_settle_with_the_susceptible(land, links):
    """At rest both are spread as the trips' stationary state, and S is a third of the two."""
    rates = {"protection_rate": 0.5, "protection_period": 2, "renewal_share": 0.5}
    model = fe.Protection(
        transmission=SIR.transmission, recovery=0.25, diffusion=1, mixing="frequency", **rates
    )
    travel = [fe.Trips(**links, compartments=["S", "P"])]
    analysis = fe.analyse(
        model, land, fe.Initial(S=by_island(PEOPLE)), travel=travel, solver=fe.Solver(degree=1)
    )
    rest = null_space(TRIPS)[:, 0]
    susceptible = rest / rest.sum() * PEOPLE.sum()
    assert pytest.approx((TRANSMISSION * susceptible / (3 * PEOPLE)).max() / 0.25, rel=1e-6) == analysis.R0


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:model.kernel is narrower")
@pytest.mark.parametrize("scale", [1, 10])
def test_trips_with_an_age_have_the_threshold_of_two_stages(land, links, scale):
    """Infectivity age exp(-age / 4) is that of the second of two stages, which both take the trips."""
    kernel, travel = fe.Kernel(shape="gaussian", scale=0.15), [fe.Trips(**links, scale=scale)]
    model = fe.InfectionAge(
        transmission=SIR.transmission, infectivity="age", recovery=0.25, kernel=kernel, mixing="frequency"
    )
    start = fe.Initial(S=by_island(PEOPLE), outbreaks=[fe.Outbreak(at=(0.5, 0.5), cases=1, radius=0.5)])
    analysis = fe.analyse(model, land, start, travel=travel)
    new, loss = np.diag(TRANSMISSION), 0.25 * np.eye(3) - scale * TRIPS
    assert pytest.approx(largest_eigenvalue(new @ np.linalg.inv(loss @ loss)), rel=1e-6) == analysis.R0
    stages = np.block([[-loss, new], [np.eye(3), -loss]])
    assert analysis.growth_rate == pytest.approx(largest_eigenvalue(stages), rel=1e-6)
    assert analysis.final is None and any("trips with an age" in note for note in analysis.notes)
