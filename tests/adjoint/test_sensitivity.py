"""Elasticities and closures against closed forms, symmetries and separate runs."""

import csv
import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_epi as fe
from fem_epi.adjoint.wording import disagreements
from fem_epi.fem.term import Coupling, Term

RATES = {"transmission": 0.8, "recovery": 0.4, "diffusion": 0.5}
ROAD_RATES = {"road_diffusion": 15, "road_entry": 0.7, "road_exit": 1.5}
MODEL = fe.SIRT(**RATES, **ROAD_RATES)
START = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(2, 3), cases=0.1, radius=1.5)])
LINE = fe.box((0, 1), size=0.5)
SOUTH, NORTH = [(1, 1), (13, 1)], [(1, 5), (9, 5)]
EAST = fe.Output(every=6, regions=fe.Regions(shapely.box(10, 0, 14, 6)))
FIXED = fe.Solver(step=0.25)


@pytest.fixture(scope="module")
def two_roads():
    return fe.box((0, 14), (0, 6), size=1, roads=[SOUTH, NORTH])


def test_the_final_size_relation():
    """With z = 1 - exp(-R (z + seed)), d ln z / d ln R is (1 - z) R (z + seed) / (z (1 - (1 - z) R))."""
    seed, number = 0.01, 2
    z = brentq(lambda z: 1 - np.exp(-number * (z + seed)) - z, 0.1, 1)
    exact = (1 - z) * number * (z + seed) / (z * (1 - (1 - z) * number))
    model = fe.SIR(transmission=number, recovery=1, diffusion=1)
    result = fe.sensitivity(model, LINE, fe.Initial(S=1, I=seed), 40, solver=fe.Solver(tolerance=1e-6))
    assert result.summary["steps"] > 60  # more than there are checkpoints
    assert result.value == pytest.approx(z, rel=1e-5)
    expected = {"transmission": exact, "recovery": -exact, "diffusion": 0}
    assert {name: result.elasticities[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    assert len(result.links["link"]) == 0


@pytest.mark.parallel
def test_each_link_agrees_with_runs_that_change_it_alone(two_roads):
    result = fe.sensitivity(MODEL, two_roads, START, 6, regions=[1], output=EAST, solver=FIXED)

    def outcome(**factors):
        change = fe.Intervention(multiply=factors, within=shapely.box(0, 0, 14, 2))
        run = fe.simulate(MODEL, two_roads, START, 6, interventions=[change], output=EAST, solver=FIXED)
        return run.regions["1"]["infections"][-1]

    links = result.links
    assert links["y"] == pytest.approx([1, 5])
    assert links["length"] == pytest.approx([12, 8])
    assert list(links["regions"]) == ["1", ""]
    for name in ROAD_RATES:
        assert links[name][0] == pytest.approx(
            (outcome(**{name: 1 + 1e-6}) / result.value - 1) / 1e-6, rel=1e-4
        )
        assert links[name].sum() == pytest.approx(result.elasticities[name], rel=1e-12)
    assert links["closed"][0] == pytest.approx(outcome(road_entry=0, road_diffusion=0) / result.value - 1)


def test_a_map_gives_the_elasticity_of_any_part_of_the_land(two_roads):
    import ufl
    from dolfinx import fem

    result = fe.sensitivity(MODEL, two_roads, START, 4, closures=0, solver=FIXED)
    x = ufl.SpatialCoordinate(two_roads.mesh)[0]
    for name in ("recovery", "diffusion"):
        nudged = replace(MODEL, **{name: f"{RATES[name]}*(1 + 1e-6*x)"})
        change = (
            fe.simulate(nudged, two_roads, START, 4, solver=FIXED).totals["infections"][-1] / result.value
        )
        predicted = fem.assemble_scalar(
            fem.form(result.per_area(name) * x * result._outcome.system.field.measure)
        )
        assert predicted == pytest.approx((change - 1) / 1e-6, rel=1e-4)


def test_no_elasticity_depends_on_the_units(two_roads):
    """In hours for days, and for a billion times the people."""
    hourly = {name: rate / 24 for name, rate in (RATES | ROAD_RATES).items()}
    hourly["transmission"] /= 1e9
    start = fe.Initial(S=1e9, outbreaks=[replace(START.outbreaks[0], cases=1e8)])
    daily = fe.sensitivity(MODEL, two_roads, START, 6, closures=1)
    other = fe.sensitivity(fe.SIRT(**hourly), two_roads, start, 6 * 24, closures=1)
    assert other.elasticities == pytest.approx(daily.elasticities, rel=1e-3)
    assert other.links["closed"][0] == pytest.approx(daily.links["closed"][0], rel=1e-3)


@pytest.mark.parallel
def test_rounding_does_not_grow_into_importance():
    """Noise in the adjoint would grow by exp(75) on the island that cannot reach the region."""
    land = shapely.MultiPolygon([shapely.box(10, 45, 10.2, 45.1), shapely.box(10.4, 45, 10.6, 45.1)])
    roads = shapely.MultiLineString([[(10.02, 45.05), (10.18, 45.05)], [(10.42, 45.05), (10.58, 45.05)]])
    domain = fe.map_domain(region=land, roads=roads, size=4)
    model = fe.SIRT(transmission=3, recovery=0.5, diffusion=30, road_diffusion=300, road_entry=1, road_exit=1)
    # The seeds are so small that they are still growing at the end.
    outbreaks = [
        fe.Outbreak(at={"lon": 10.1, "lat": 45.05}, cases=1e-33, radius=1.5),
        fe.Outbreak(at={"lon": 10.5, "lat": 45.05}, cases=1e-33, radius=1.5),
    ]
    west = fe.Output(regions=fe.Regions(land.geoms[0]))
    start = fe.Initial(S=1, outbreaks=outbreaks)
    result = fe.sensitivity(model, domain, start, 30, regions=["1"], closures=0, output=west)
    assert result.links["lon"] == pytest.approx([10.1, 10.5], abs=1e-3)
    assert abs(result.links["road_entry"][0]) > 1
    assert [result.links[name][1] for name in ROAD_RATES] == [0, 0, 0]


def test_a_closure_that_delays_the_epidemic_gets_its_own_steps():
    """With the road open the epidemic is soon over and steps grow long. Without it the front goes on."""
    domain = fe.box((0, 24), (0, 1), size=0.7, roads=[[(0, 0.5), (24, 0.5)]])
    model = fe.SIRT(
        transmission=1.2, recovery=0.1, diffusion=0.1, road_diffusion=1e3, road_entry=1, road_exit=1
    )
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0, 0.5), cases=0.1, radius=1)])
    result = fe.sensitivity(model, domain, start, 30)
    closed = replace(model, road_entry=0, road_diffusion=0)
    exact = fe.simulate(closed, domain, start, 30, solver=fe.Solver(tolerance=1e-6)).totals["infections"][-1]
    assert result.links["closed"][0] == pytest.approx(exact / result.value - 1, abs=1e-3)


def test_closures_that_rank_otherwise_are_pointed_out():
    links = {"link": [7, 3, 9], "name": ["A1", "", ""], "importance": np.array([0.3, 0.2, -0.1])}
    assert disagreements(links | {"closed": np.array([-0.5, -0.4, np.nan])}) == []
    ranking, sign = disagreements(links | {"closed": np.array([-0.2, -0.6, -0.1])})
    assert "differently: 3, 7, 9." in ranking
    assert "link 9 has the opposite effect" in sign


@pytest.mark.parallel
def test_the_files(two_roads, folder):
    result = fe.sensitivity(MODEL, two_roads, START, 2, closures=1, folder=folder)
    stored = json.loads((folder / "sensitivity.json").read_text())
    assert (stored["value"], stored["elasticities"]) == (result.value, result.elasticities)
    rows = list(csv.DictReader((folder / "links.csv").read_text().splitlines()))
    assert [float(row["road_entry"]) for row in rows] == pytest.approx(result.links["road_entry"])
    assert [bool(row["closed"]) for row in rows] == [True, False]
    assert {"field.pvd", "roads.pvd", "overview.png"} <= {path.name for path in folder.iterdir()}
    assert f"matters most is link {rows[0]['link']}" in (folder / "report.html").read_text()


def sir(infection, **parameters):
    return fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment(diffusion=1)},
        infected=["I"],
        parameters=parameters,
        transitions=[
            fe.Transition(source="S", target="I", flow=infection),
            fe.Transition(source="I", flow="I"),
        ],
    )


class Careless(Term):
    key, reads, changes = "the careless term", ("I",), ("I",)

    def add_rates(self, time, state, change):
        change["I"][:] -= state["I"] ** 2

    def linearise(self, time, state):
        yield Coupling(source="I", target="I", slope=-state["I"][0])


@dataclass(frozen=True, kw_only=True)
class WithCarelessTerm(fe.SIR):
    def extra_terms(self, coefficients, population):
        yield Careless()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": sir("where(I > 0.1, 1, 2)*S*I")}, "from S to I switches on a comparison with I"),
        ({"model": WithCarelessTerm(**RATES)}, "the careless term cannot be differentiated"),
        ({"solver": fe.Solver(petsc="-ts_type bdf")}, "only the default one has an adjoint"),
        ({"regions": ["east"]}, "output.regions, which is missing"),
        ({"regions": "east"}, "must be a list of ids"),
        ({"closures": 1.5}, "whole number"),
    ],
)
def test_what_cannot_be_differentiated_is_refused_before_a_step(arguments, message):
    steps, given = (
        [],
        {"model": fe.SIR(**RATES), "domain": LINE, "initial": fe.Initial(S=1, I=0.01), "end": 1},
    )
    with pytest.raises(fe.InputError, match=message):
        fe.sensitivity(**given | arguments, on_progress=steps.append)
    assert not steps


def test_an_outcome_of_zero_has_no_elasticity():
    with pytest.raises(fe.InputError, match="Nobody is infected"):
        fe.sensitivity(fe.SIR(**RATES), LINE, fe.Initial(S=1), 1)


@pytest.mark.parametrize(
    "model",
    [
        sir("beta*(1 + (t < lifted))*S*I", beta=2, lifted=1),
        sir("beta*S*I*(1.5 - 0.5*(t - lifted)/abs(t - lifted))", beta=2, lifted=1.01),
        *(
            fe.SIR(transmission=rate, recovery=1, diffusion=1, parameters={"beta": 2, "lifted": 1.01})
            for rate in ("beta*(1 + (t < lifted))", "beta*(1.5 - 0.5*abs(t - lifted)/(t - lifted))")
        ),
    ],
)
def test_a_parameter_that_moves_a_jump_gets_no_number(model):
    with pytest.warns(fe.ResultWarning, match="lifted stands in a comparison"):
        result = fe.sensitivity(model, LINE, fe.Initial(S=1, I=0.01), 2)
    assert np.isnan(result.elasticities["lifted"])
    assert result.elasticities["beta"] > 1


def test_the_stated_error_of_an_elasticity_is_near_the_true_one():
    model, start = fe.SIR(**RATES), fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0,), cases=0.1, radius=2)])
    coarse = fe.sensitivity(
        model, fe.box((0, 10), size=0.5), start, 5, solver=fe.Solver(degree=1, verify=True)
    )
    fine = fe.sensitivity(model, fe.box((0, 10), size=0.1), start, 5, solver=fe.Solver(tolerance=1e-6))
    error = abs(coarse.elasticities["diffusion"] / fine.elasticities["diffusion"] - 1)
    assert error / 2 < coarse.summary["accuracy"]["diffusion"] < 2 * error


def test_gis_files_and_frames_hold_the_links_and_sum_to_the_elasticities(tmp_path):
    import geopandas
    import rasterio

    roads = shapely.MultiLineString(
        [[(10.02, 45.05), (10.1, 45.06), (10.18, 45.05)], [(10.1, 45.06), (10.1, 45.01)]]
    )
    domain = fe.map_domain(region=shapely.box(10, 45, 10.2, 45.1), roads=roads, size=2)
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at={"lon": 10.03, "lat": 45.05}, cases=1, radius=3)])
    output = fe.Output(gis=True, pictures=False)
    result = fe.sensitivity(MODEL, domain, start, 2, closures=0, output=output, folder=tmp_path)
    for lines in (geopandas.read_file(tmp_path / "results.gpkg", layer="roads"), result.to_geopandas()):
        assert lines.length.to_numpy() / 1000 == pytest.approx(result.links["length"])
        assert lines["importance"].to_numpy() == pytest.approx(result.links["importance"])
    with rasterio.open(tmp_path / "maps.tif") as raster:
        band = raster.read(raster.descriptions.index("recovery") + 1)
        assert np.nansum(band) * raster.res[0] ** 2 / 1e6 == pytest.approx(
            result.elasticities["recovery"], rel=0.01
        )
    assert (
        fe.open_results(tmp_path).to_pandas("links")["link"].tolist() == result.to_pandas()["link"].tolist()
    )
    assert "matters most" in result._repr_html_()


@pytest.mark.parametrize("own", [False, True])
def test_a_parameter_of_the_movement_counts_in_a_flow_that_falls_to_zero(own):
    """Without recovery the infected share is logistic in the integral of the transmission, which is 2 k."""
    rate, parameters = "k*max(0, 2 - t)", {"k": 0.5}
    model = fe.SIR(transmission=rate, recovery=0, diffusion="k", parameters=parameters)
    if own:
        model = fe.Compartments(
            compartments={"S": fe.Compartment(), "I": fe.Compartment(diffusion="k*(S + I)")},
            infected=["I"],
            parameters=parameters,
            transitions=[fe.Transition("S", "I", f"{rate}*S*I")],
        )
    result = fe.sensitivity(model, LINE, fe.Initial(S=0.9, I=0.1), 3, solver=FIXED)
    share = 1 / (1 + 9 / np.e)
    assert result.elasticities["k"] == pytest.approx(share * (1 - share) / (share - 0.1), rel=1e-4)


def test_a_corner_in_a_flow_gets_a_warning_or_a_measured_error():
    def infections(cap):
        def rates(t, y):
            return [-2 * y[0] * y[1], (2 * y[0] - 0.2) * y[1] - min(y[1], cap)]

        return 1 - solve_ivp(rates, (0, 5), [1, 0.01], rtol=1e-10, atol=1e-14).y[0, -1]

    exact = np.log(infections(0.05 * 1.001) / infections(0.05 / 1.001)) / (2 * np.log(1.001))
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment()},
        infected=["I"],
        parameters={"cap": 0.05},
        transitions=[fe.Transition("S", "I", "2*S*I"), fe.Transition("I", None, "0.2*I + min(I, cap)")],
    )
    arguments = model, LINE, fe.Initial(S=1, I=0.01), 5
    with pytest.warns(fe.ResultWarning, match="from I to death has a corner"):
        fine = fe.sensitivity(*arguments, solver=fe.Solver(tolerance=1e-8))
    assert fine.elasticities["cap"] == pytest.approx(exact, rel=5e-3)
    coarse = fe.sensitivity(*arguments, solver=fe.Solver(verify=True))
    assert coarse.summary["accuracy"]["cap"] > abs(coarse.elasticities["cap"] / exact - 1) / 2
