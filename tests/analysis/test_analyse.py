"""The files and arguments of an analysis."""

import json

import pytest

import fem_epi as fe

MODEL = fe.SIRT(
    transmission=0.6, recovery=0.4, diffusion=0.5, road_diffusion=5, road_entry=0.7, road_exit=1.5
)
CELL = fe.periodic_cell(x=(0, 1), y=(0, 1), roads=[[(0, 0.5), (1, 0.5)]], size=0.4)
START = fe.Initial(S=2)


@pytest.mark.parallel
def test_a_folder_gets_the_answers_the_fields_and_the_pictures(folder):
    analysis = fe.analyse(MODEL, CELL, START, angles=[90], probes={"a": (0.2, 0.2)}, folder=folder)
    facts = json.loads((folder / "analysis.json").read_text())
    assert facts["format"] == 1
    assert facts["directions"][0]["front_speed"] == pytest.approx(1.0161642344, rel=1e-4)
    assert facts["final"]["probes"]["a"]["S"] == pytest.approx(0.119040418585)
    assert facts["final"]["tail_angle"] == 0
    assert "left_eigenfunction_I" in (folder / "field" / "field_000000.pvtu").read_text()
    assert "eigenfunction_T" in (folder / "roads" / "roads_000000.pvtu").read_text()
    assert analysis.sentences()[0] in (folder / "report.html").read_text()
    assert (folder / "overview.png").exists()
    assert analysis.fields["sensitivity"].x.array.min(initial=1) > 0


def test_an_analysis_without_an_answer_still_writes_why(folder):
    model = fe.SIR(transmission="2 + sin(t)", recovery=1, diffusion=1)
    fe.analyse(model, CELL, START, folder=folder)
    facts = json.loads((folder / "analysis.json").read_text())
    assert facts["R0"] is None and "changes in time" in facts["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ({"angles": 45}, "analysis.angles"),
        ({"angles": []}, "analysis.angles"),
        ({"angles": [0, "north"]}, r"analysis.angles\[1\]"),
        ({"wave": "slowest"}, "analysis.wave"),
        ({"wave": -1}, "analysis.wave"),
        ({"probes": {"a": [1]}}, "output.probes.a"),
    ],
)
def test_bad_arguments_are_refused_by_their_key(arguments, key):
    with pytest.raises(fe.InputError, match=f"^{key}"):
        fe.analyse(MODEL, CELL, START, **arguments)
