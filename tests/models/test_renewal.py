"""The renewal equation as a model like the others, against the SIR model and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw

import fem_epi as fe

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")

BELL = "exp(-dx**2/(2*width**2))/sqrt(2*pi*width**2)"
EVEN = fe.Renewal(
    kernel=f"beta*exp(-mu*age)*{BELL}", reach=4, max_age=16, parameters={"beta": 2, "mu": 1, "width": 0.5}
)


def ring():
    return fe.periodic_cell((0, 1), size=0.25)


@pytest.mark.parallel
def test_it_follows_the_sir_model_through_a_lockdown_and_a_campaign():
    """Ducasse's Proposition 4.1."""
    line, output = fe.box((0, 6), size=0.25), fe.Output(every=1, probes={"far": [5]})
    start = fe.Initial(S="1 + 0.3*cos(x)", outbreaks=[fe.Outbreak(at=[1], cases=0.05, radius=0.5, time=0.5)])
    campaign = fe.Intervention(start=3.3, transfer={"source": "S", "target": "R", "share": 0.3})
    sir = fe.KernelSIR(
        transmission="beta*(1 + x/6)", recovery=1, kernel=fe.Kernel("gaussian", 0.5), parameters={"beta": 2}
    )
    measures = [fe.Intervention(multiply={"beta": 0.5}, start=1.5, end=2.5), campaign]
    renewal, expected = (
        fe.simulate(model, line, start, 6, interventions=measures, output=output)
        for model in (replace(EVEN, transmission="1 + x/6"), sir)
    )
    for name in ("S", "I", "R", "infections"):
        assert renewal.totals[name] == pytest.approx(expected.totals[name], rel=2e-3, abs=1e-12)
    assert renewal.probes["far"]["I"][2:] == pytest.approx(expected.probes["far"]["I"][2:], rel=5e-3)
    assert renewal.probes["far"]["S"][3] == pytest.approx(
        renewal.probes["far"]["S"][0] * math.exp(-renewal.probes["far"]["u"][3]), rel=1e-6
    )
    assert renewal.summary["population_drift"] < 1e-12


def test_the_threshold_speed_and_final_state_have_their_closed_forms():
    analysis = fe.analyse(replace(EVEN, response="1 - exp(-u)"), ring(), fe.Initial(S=1.5))
    s = 0.5 + lambertw(-math.exp(-0.5) / 6).real
    share = brentq(lambda z: z - 1 + math.exp(-3 * z), 0.1, 1)
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((3, 2), rel=1e-4)
    assert analysis.directions[0].front_speed == pytest.approx(1.5 * math.sqrt(2 * s) * math.exp(s), rel=1e-4)
    assert analysis.final.attack_rate == pytest.approx(share, rel=1e-4)
    assert analysis.final.tail_decay == pytest.approx(math.sqrt(-8 * math.log(3 * (1 - share))), rel=1e-4)


def test_a_kernel_that_widens_with_age_has_the_speed_of_its_dispersion_relation():
    """With the variance 1/4 + age/10, exp(-q x) grows at 2 exp(q^2/8) - 1 + q^2/20."""
    model = replace(EVEN, reach=9, parameters={**EVEN.parameters, "width": "sqrt(1/4 + age/10)"})
    least = minimize_scalar(lambda q: (2 * math.exp(q**2 / 8) - 1 + q**2 / 20) / q, bounds=(0.1, 5)).fun
    assert fe.analyse(model, ring(), fe.Initial()).directions[0].front_speed == pytest.approx(least, rel=1e-4)


def test_frequency_mixing_has_the_same_threshold_for_any_population():
    analysis = fe.analyse(
        replace(EVEN, mixing="frequency"), ring(), fe.Initial(S="900 + 800*cos(2*pi*x + 1)")
    )
    assert pytest.approx(2, rel=1e-4) == analysis.R0


@pytest.mark.parametrize(
    ("response", "g"),
    [("sqrt(u)/3", lambda u: math.sqrt(u) / 3), ("0.8*(u > 0.2)", lambda u: 0.8 * (u > 0.2))],
)
def test_the_forcing_may_jump_and_the_response_need_not_be_smooth(response, g):
    """With an exponential kernel, w = u - f obeys w' = 2 g(u) - w."""
    model = replace(EVEN, response=response, forcing=lambda t: 0.3 * (t > 0.7), age_step=0.5)
    run = fe.simulate(model, ring(), fe.Initial(), 3)
    w = solve_ivp(lambda _, w: 2 * g(w[0] + 0.3) - w, (0.7, 3), [0], rtol=1e-10, atol=1e-12).y[0, -1]
    assert (run.totals["u"][-1], run.totals["infections"][-1]) == pytest.approx(
        (w + 0.3, g(w + 0.3)), rel=2e-3
    )


@pytest.mark.slow
def test_a_latent_period_that_ends_long_before_the_maximal_age_grows_at_its_rate():
    model = replace(EVEN, kernel=f"1.5*(1 < age < 2.345)*{BELL}", max_age=40, parameters={"width": 0.5})
    infections = fe.simulate(model, ring(), fe.Initial(I=1e-20), 40, output=fe.Output(every=10)).totals
    rate = brentq(lambda k: 1.5 * (math.exp(-k) - math.exp(-2.345 * k)) / k - 1, 0.1, 5)
    assert math.log(infections["infections"][-1] / infections["infections"][-2]) / 10 == pytest.approx(
        rate, rel=1e-3
    )


@pytest.mark.parametrize("forcing", ["0.2*exp(-x)", pytest.param("0.2*(1 < t < 2)", marks=pytest.mark.slow)])
def test_a_run_ends_in_the_final_state(forcing):
    model, line = replace(EVEN, forcing=forcing, response="u/(1 + u)"), fe.box((0, 3), size=0.25)
    vaccine = [fe.Intervention(transfer={"source": "S", "target": "R", "share": 0.2})]
    final = fe.analyse(model, line, fe.Initial(S=2), interventions=vaccine).final
    run = fe.simulate(model, line, fe.Initial(S=2), 25, interventions=vaccine)
    assert run.totals["infections"][-1] == pytest.approx(final.infections, rel=1e-4)


@pytest.mark.parallel
def test_a_resumed_run_ends_as_an_unbroken_one(folder):
    model, output = replace(EVEN, forcing="0.01*t*x"), fe.Output(every=1, pictures=False)
    whole = fe.simulate(model, ring(), fe.Initial(), 3, output=output)
    fe.simulate(model, ring(), fe.Initial(), 3, output=output, folder=folder, max_walltime=1e-9)
    resumed = fe.simulate(model, ring(), fe.Initial(), 3, output=output, folder=folder, resume=True)
    for name, values in whole.totals.items():
        assert resumed.totals[name] == pytest.approx(values, rel=1e-9)
    with pytest.raises(fe.InputError, match=r"model\.forcing"):
        fe.simulate(EVEN, ring(), fe.Initial(), 3, output=output, folder=folder, resume=True)


def test_elasticities_agree_with_differences_of_runs():
    model = replace(EVEN, forcing="seed*exp(-x)", parameters={**EVEN.parameters, "seed": 0.05}, age_step=1)
    line, start = fe.box((0, 2), size=0.25), fe.Initial(S="1 + x/2")
    options = {
        "solver": fe.Solver(step=0.1),
        "interventions": [fe.Intervention(start=1, transfer={"source": "S", "share": 0.3})],
    }
    with pytest.warns(fe.ResultWarning, match="seed stands in model.forcing"):
        elasticities = fe.sensitivity(model, line, start, 2, **options).elasticities
    assert math.isnan(elasticities["seed"])
    assert elasticities["transmission"] == pytest.approx(elasticities["beta"], rel=1e-4)
    for name in ("beta", "width"):
        above, below = (
            fe.simulate(
                replace(
                    model, parameters={**model.parameters, name: model.parameters[name] * math.exp(step)}
                ),
                line,
                start,
                2,
                **options,
            ).totals["infections"][-1]
            for step in (1e-3, -1e-3)
        )
        assert elasticities[name] == pytest.approx(math.log(above / below) / 2e-3, rel=1e-3)


@pytest.mark.slow
def test_a_seasonal_transmission_has_the_mean_threshold_without_a_latent_period():
    model = replace(EVEN, transmission="1 + 0.8*cos(2*pi*t)", forcing="t", age_step=2)
    analysis = fe.analyse(
        model,
        fe.periodic_cell((0, 0.5), size=0.25),
        fe.Initial(),
        period=1,
        angles=[90],
        solver=fe.Solver(tolerance=1e-3),
    )
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((2, 1), rel=2e-3)


@pytest.mark.slow
def test_a_fit_recovers_a_parameter_of_the_kernel(folder):
    import geopandas
    import shapely

    halves = geopandas.GeoDataFrame(
        {"id": ["west", "east"]}, geometry=[shapely.box(x, 0, x + 1, 2) for x in (0, 1)]
    )
    regions, plane = fe.Regions(halves, id="id"), fe.box((0, 2), (0, 2), size=0.42)
    model = fe.Renewal(
        kernel="beta*exp(-age - distance**2/8)/2",
        reach=3,
        max_age=12,
        mixing="frequency",
        parameters={"beta": 1.5},
    )
    start = fe.Initial(S=1e5, outbreaks=[fe.Outbreak(at=(0.5, 0.5), cases=100, radius=0.5)])
    run = fe.simulate(model, plane, start, 3, output=fe.Output(every=1, regions=regions))
    rows = [
        f"{key},{time},{run.regions[key]['infections'][time]:.0f}"
        for key in run.regions
        for time in (1, 2, 3)
    ]
    (folder / "cases.csv").write_text("\n".join(["region,time,cumulative", *rows]))
    guess, bounds = replace(model, parameters={"beta": 1.3}), {"model.parameters.beta": (1, 2)}
    fit = fe.fit(
        guess, plane, start, fe.Observations(folder / "cases.csv"), bounds, regions=regions, starts=1
    )
    assert fit.parameters["model.parameters.beta"].value == pytest.approx(1.5, rel=2e-3)


def test_a_response_that_is_not_concave_has_no_threshold():
    analysis = fe.analyse(replace(EVEN, response="u**2/(1 + u**2)"), ring(), fe.Initial())
    assert analysis.R0 is None
    assert "model.response must rise" in analysis.notes[0]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"kernel": "exp(-age - z**2)"}, {}, "unknown name 'z'"),
        ({"kernel": "beta*mu*width*exp(-age - (x - y)**2)"}, {}, "infector at x - dx"),
        ({"parameters": {**EVEN.parameters, "beta": "2 + sin(t)"}}, {}, "beta, which depends on t"),
        ({"parameters": {**EVEN.parameters, "beta": np.cos}}, {}, "into model.transmission"),
        ({"response": "x*u"}, {}, "unknown name 'x'"),
        ({"terms": [lambda u, v, on: u.S * v.S * on.field]}, {}, "model.terms cannot be combined"),
        ({}, {"interventions": [fe.Intervention(transfer={"source": "u", "share": 1})]}, "cannot be 'u'"),
        (
            {"forcing": "beta/100"},
            {"interventions": [fe.Intervention(multiply={"beta": 0.5}, start=1)]},
            "happened already",
        ),
    ],
)
def test_what_it_cannot_do_is_refused(changes, options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.simulate(replace(EVEN, **changes), ring(), fe.Initial(), 1, **options)
