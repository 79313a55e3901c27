"""Several strains, and the caveats on R0 and on linear speeds."""

import math

import numpy as np
import pytest
from own_models import own_model

import fem_epi as fe

LINE = fe.periodic_cell(x=(0, 1), size=0.25)
TWO = [("S", "A", "1.2*S*A"), ("S", "B", "3*S*B"), ("A", "H", "A"), ("B", "H", "B"), ("H", "R", "0.1*H")]
MOVING = {"A": 8, "B": 0.5, "H": 100}


@pytest.mark.parallel
def test_each_strain_has_its_own_figures_although_they_share_a_ward():
    analysis = fe.analyse(own_model("A B H", TWO, MOVING), LINE, fe.Initial(S=1))
    first, second = analysis.facts()["strains"]
    assert (first["compartments"], second["compartments"]) == (["A", "H"], ["B", "H"])
    figures = [(s["R0"], s["growth_rate"], s["directions"][0]["front_speed"]) for s in (first, second)]
    assert np.array(figures) == pytest.approx(np.array([(1.2, 0.2, 2 * math.sqrt(1.6)), (3, 2, 2)]))
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((3, 2))
    assert analysis.directions == analysis.strains[0].directions
    assert "Strains" in str(analysis) and not analysis.warnings


def test_superinfection_does_not_join_strains_and_one_that_fades_has_no_speed():
    model = own_model("A B H", [*TWO, ("B", "A", "0.1*A*B")], MOVING)
    analysis = fe.analyse(model, LINE, fe.Initial(S=0.5))
    assert [len(strain.directions) for strain in analysis.strains] == [0, 1]
    assert analysis.directions[0].front_speed == pytest.approx(1)


def test_a_mutation_in_one_direction_makes_the_speed_an_upper_bound():
    with pytest.warns(fe.ResultWarning, match="upper bounds.*between 2.53 and"):
        analysis = fe.analyse(own_model("A B H", [*TWO, ("B", "A", "1e-3*B")], MOVING), LINE, fe.Initial(S=1))
    assert not analysis.strains


def reinfection(rate):
    return own_model("I", [("S", "I", "1.2*S*I"), ("I", "R", "I"), ("R", "I", f"{rate}*R*I")], {"I": 1})


@pytest.mark.parametrize(
    ("model", "start", "pushed"),
    [
        (reinfection(8), {"S": 1}, True),
        (reinfection(1.4), {"S": 1}, True),
        (reinfection(0.9), {"S": 1}, False),
        (own_model("u", [(None, "u", "u*(1 - u/1e12)*(1 + 6*u/1e12)")], {"u": 1}), {}, True),
        (own_model("u", [(None, "u", "u + 2*u*u"), ("u", None, "3*u*u")], {"u": 1}), {}, False),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_speed_is_called_a_lower_bound_only_if_the_front_can_be_pushed(model, start, pushed):
    assert ("lower bounds" in " ".join(fe.analyse(model, LINE, fe.Initial(**start)).warnings)) == pushed


def environmental(unit, counted):
    flows = [("S", "I", f"1.5*S*I + 0.5*S*B/{unit}"), ("I", "R", "I"), ("B", None, "0.05*B")]
    return own_model("I B", [*flows, (None, "B", f"0.05*{unit}*I", counted)], {"I": 0.5, "B": 0.01})


@pytest.mark.filterwarnings("ignore")
def test_R0_is_said_to_depend_on_whether_shedding_counts():
    counted, uncounted = (fe.analyse(environmental(1, c), LINE, fe.Initial(S=1)) for c in (None, False))
    assert pytest.approx(((1.5 + math.sqrt(4.25)) / 2, 2)) == (counted.R0, uncounted.R0)
    assert "new_infections" in str(counted) and "new_infections" not in str(uncounted)
    assert counted.growth_rate == pytest.approx(uncounted.growth_rate)


@pytest.mark.parallel
@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_a_pathogens_unit_changes_nothing(unit):
    analysis = fe.analyse(environmental(unit, False), LINE, fe.Initial(S=1))
    figures = analysis.R0, analysis.directions[0].front_speed, analysis.final.S
    assert figures == pytest.approx((2, 1.022565186, 0.2031878700), rel=1e-7)
    assert not analysis.warnings


@pytest.mark.parametrize(("length", "time", "people"), [(1e6, 1e7, 1e-9), (1e-5, 1e-6, 1e12)])
def test_the_units_of_length_time_and_people_change_nothing(length, time, people):
    def figures(length, time, people):
        model = fe.SIRT(
            transmission=f"(2 + cos(2*pi*x/{length}))*{length**2 / people / time}",
            recovery=1 / time,
            diffusion=0.3 * length**2 / time,
            road_diffusion=5 * length**2 / time,
            road_entry=length / time,
            road_exit=2 / time,
        )
        side = (0, length)
        cell = fe.periodic_cell(side, side, periodic=["x"], roads=[[(0, 0), (length, 0)]], size=0.26 * length)
        analysis = fe.analyse(model, cell, fe.Initial(S=people / length**2))
        speed, final = analysis.directions[0].front_speed * time / length, analysis.final
        return analysis.R0, analysis.growth_rate * time, speed, final.attack_rate, final.tail_decay * length

    assert figures(length, time, people) == pytest.approx(figures(1, 1, 1), rel=2e-4)


@pytest.mark.parametrize("options", ["-pc_type lu", "-ksp_type cg -pc_type gamg", "-eps_smallest_real"])
def test_options_meant_for_other_solvers_do_not_spoil_an_analysis(options):
    model, box = fe.SIR(transmission=2, recovery=1, diffusion=1), fe.box(x=(0, 4), size=1)
    analysis = fe.analyse(model, box, fe.Initial(S=1, I=1e-12), solver=fe.Solver(petsc=options))
    assert pytest.approx((2, 0.20318787)) == (analysis.R0, analysis.final.S)
