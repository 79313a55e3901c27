"""Textbook models in odd units, against their closed forms and against small eigenvalue problems."""

import math

import numpy as np
import pytest
from own_models import own_model
from scipy.optimize import brentq, minimize_scalar

import fem_epi as fe

pytestmark = pytest.mark.filterwarnings("ignore")

SECOND = 1 / 86400  # in days


def analysed(model, length=1.0, **start):
    return fe.analyse(model, fe.periodic_cell(x=(0, length), size=length / 3), fe.Initial(**start))


def growth_and_speed(jacobian, diffusions):
    def growth(decay):
        return np.linalg.eigvals(np.array(jacobian) + np.diag(diffusions) * decay**2).real.max()

    middle = math.log(growth(0) / max(diffusions)) / 2
    search = minimize_scalar(lambda s: growth(math.exp(s)) / math.exp(s), bounds=(middle - 5, middle + 8))
    return growth(0), search.fun


def assert_figures(analysis, number, jacobian, diffusions, *, pushed=False):
    figures = analysis.R0, analysis.growth_rate, analysis.directions[0].front_speed
    assert figures == pytest.approx((number, *growth_and_speed(jacobian, diffusions)), rel=1e-6, abs=0)
    assert ("lower bounds" in " ".join(analysis.warnings)) == pushed


def deaths(rate, names):
    return [(name, None, f"{rate}*{name}") for name in names.split()]


def test_ross_and_macdonalds_malaria_in_metres_and_seconds():
    bites, recovery, death, people, mosquitoes = 0.3 * SECOND, 0.01 * SECOND, 0.1 * SECOND, 2e-4, 3e-3
    flows = [("S", "I", f"{bites * 0.5}*V*S/(S + I)"), ("I", "S", f"{recovery}*I")]
    flows += [(None, "U", death * mosquitoes), ("U", "V", f"{bites}*U*I/(S + I)"), *deaths(death, "U V")]
    model = own_model("I V", flows, {"I": 0.1, "V": 2.0, "U": 2.0})
    analysis = analysed(model, 500, S=0.9 * people, I=0.1 * people, U=1e-7)
    jacobian = [[-recovery, bites * 0.5], [bites * mosquitoes / people, -death]]
    assert_figures(analysis, math.sqrt(bites**2 * 0.5 * 15 / (recovery * death)), jacobian, [0.1, 2.0])
    assert "new_infections" in str(analysis)


def test_hyman_li_and_stanleys_staged_progression_in_years():
    force = "S*(12*A + 0.1*B + 1.5*C)/(S + A + B + C)"
    flows = [
        (None, "S", 2e5),
        ("S", "A", force),
        ("A", "B", "13*A"),
        ("B", "C", "0.12*B"),
        ("C", None, "0.5*C"),
    ]
    analysis = analysed(own_model("A B C", [*flows, *deaths(0.02, "S A B C")], dict.fromkeys("ABC", 40)), S=5)
    number = (12 + 13 / 0.14 * (0.1 + 0.12 * 1.5 / 0.52)) / 13.02
    assert_figures(analysis, number, [[12 - 13.02, 0.1, 1.5], [13, -0.14, 0], [0, 0.12, -0.52]], [40] * 3)


def test_hethcotes_sirs_with_births_from_an_endemic_start():
    flows = [
        (None, "S", "4e-5*(S + I + R)"),
        ("S", "I", "3e-10*S*I"),
        ("I", "R", "0.2*I"),
        ("R", "S", "3e-3*R"),
    ]
    analysis = analysed(own_model("I", [*flows, *deaths(4e-5, "S I R")], {"I": 3}), S=6e8, I=1e7, R=1.39e9)
    assert_figures(analysis, 0.6 / 0.20004, [[0.6 - 0.20004]], [3])


def test_kribs_zaleta_and_velasco_hernandezs_vaccine_has_a_backward_bifurcation():
    flows = [("S", "I", "9*S*I/1e6"), ("V", "I", "0.9*V*I/1e6"), ("I", "S", "3*I")]
    flows += [("S", "V", "0.4*S"), ("V", "S", "0.05*V")]
    analysis = analysed(own_model("I", flows, {"I": 1}), S=1e6)
    assert pytest.approx(3 * (0.05 + 0.1 * 0.4) / 0.45, rel=1e-8) == analysis.R0
    assert "although R0 is below 1" in analysis.warnings[0]


def test_nagumos_allee_effect_fades_when_rare_and_says_that_it_may_still_spread():
    flows = [(None, "u", "2e-7*1.2*u*u/4e-5"), ("u", None, "2e-7*u*(0.2 + (u/4e-5)**2)")]
    analysis = analysed(own_model("u", flows, {"u": 1}), u=1e-5)
    assert (analysis.R0, analysis.growth_rate / 2e-7) == pytest.approx((0, -0.2))
    assert not analysis.directions and "may spread" in analysis.warnings[0]


def test_murray_stanley_and_browns_rabies_among_logistic_foxes():
    crowded = "(0.5 + 0.5*(S + E + I)/2)"
    flows = [(None, "S", "S"), ("S", "E", "80*S*I"), ("E", "I", "13*E"), ("I", None, "73*I")]
    analysis = analysed(own_model("E I", [*flows, *deaths(crowded, "S E I")], {"I": 200}), 10, S=0.02)
    assert_figures(analysis, 160 * 13 / (14 * 74), [[-14, 160], [13, -74]], [0, 200])


def test_codecos_cholera_with_a_reservoir():
    flows = [(None, "S", 1.0), ("S", None, "1e-4*S"), ("S", "I", "S*B/(1e12 + B)"), ("I", None, "0.2*I")]
    flows += [(None, "B", "1e7*I", False), ("B", None, "0.33*B")]
    analysis = analysed(own_model("I B", flows, {"B": 5}), S=1e4)
    assert_figures(analysis, 0.1 / (0.2 * 0.33), [[-0.2, 1e-8], [1e7, -0.33]], [0, 5])


def test_nowak_and_banghams_virus_in_tissue():
    flows = [(None, "T", 1e-5), ("T", "Y", "2e-3*T*V"), (None, "V", "1e5*Y", False)]
    flows += [*deaths(0.1, "T"), *deaths(0.5, "Y"), *deaths(0.01, "V")]
    analysis = analysed(own_model("Y V", flows, {"V": 1e-11}), 1e-5, T=0)
    assert_figures(analysis, 2e-7 * 1e5 / 0.005, [[-0.5, 2e-7], [1e5, -0.01]], [0, 1e-11])


def test_feng_castillo_chavez_and_capurros_tuberculosis_is_pushed_by_reinfection():
    met = "20*I/(S + E + I)"
    flows = [
        (None, "S", 417),
        ("S", "E", f"S*{met}"),
        ("E", "I", f"0.005*E + 0.4*E*{met}"),
        ("I", "S", "2*I"),
    ]
    analysis = analysed(own_model("E I", [*flows, *deaths(0.016, "S E I")], {"E": 9, "I": 1}), S=1e4)
    jacobian = [[-0.021, 20], [0.005, -2.016]]
    assert_figures(analysis, 20 * 0.005 / (0.021 * 2.016), jacobian, [9, 1], pushed=True)


def test_legrands_ebola_with_hospitals_and_funerals_has_its_final_size():
    flows = [
        ("S", "E", "S*(0.6*I + 0.8*H + 7*F)/N"),
        ("E", "I", "E"),
        ("I", "H", "1.1*I"),
        ("I", "R", "0.3*I"),
    ]
    flows += [("H", "F", "H"), ("H", "R", "0.4*H"), ("F", None, "3.5*F")]
    analysis = analysed(own_model("E I H F", flows, {"E": 1e6, "I": 1e5}, mixing="frequency"), 1e3, S=3e-5)
    number = (0.6 + 1.1 / 1.4 * (0.8 + 7 / 3.5)) / 1.4
    jacobian = [[-1, 0.6, 0.8, 7], [1, -1.4, 0, 0], [0, 1.1, -1.4, 0], [0, 0, 1, -3.5]]
    assert_figures(analysis, number, jacobian, [1e6, 1e5, 0, 0])
    assert analysis.final.attack_rate == pytest.approx(
        brentq(lambda z: 1 - z - math.exp(-number * z), 0.1, 1)
    )


def test_liu_levin_and_iwasas_power_of_the_infected_is_refused_below_one():
    analysis = analysed(own_model("I", [("S", "I", "1e-40*S*I**0.9"), ("I", "R", "1e-9*I")]), S=1e20)
    assert analysis.R0 is None and "no linearisation" in str(analysis)


def test_a_population_that_grows_for_ever_is_refused():
    flows = [(None, "S", "0.03*(S + I)"), ("S", "I", "S*I/(S + I)"), *deaths(0.01, "S"), *deaths(0.1, "I")]
    analysis = analysed(own_model("I", flows), S=1e3)
    assert analysis.R0 is None and "never comes to rest" in str(analysis)
