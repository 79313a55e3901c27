"""Tables become the objects that a Python user would write, or are refused by their key."""

import datetime as dt
from pathlib import Path

import pytest

import fem_epi as fe
from fem_epi.cli.templates import templates
from fem_epi.keys import leaves, with_value
from fem_epi.scenario.document import read_document
from fem_epi.scenario.models import KINDS
from fem_epi.scenario.record import write_scenario
from fem_epi.scenario.scenario import build_scenario

TEMPLATES = Path(fe.__file__).with_name("templates")
WRONG = ("text", -1, float("nan"), True, [], [[1]], {}, {"a": 1}, dt.date(2020, 1, 1), dt.time(1), None)


def template(name, *settings):
    return read_document(TEMPLATES / name / "scenario.toml", settings)


def test_tables_give_the_objects_of_the_same_names(comm):
    scenario = build_scenario(template("half_plane", "interventions.0.multiply.road_entry=0"), "run", comm)
    assert scenario.model == fe.SIRT(
        transmission=2, recovery=1, diffusion=1, road_diffusion=20, road_entry=1, road_exit=1
    )
    assert scenario.initial == fe.Initial(S=1, outbreaks=[fe.Outbreak(at=[0, 0], cases=1, radius=2)])
    assert scenario.interventions == [fe.Intervention(multiply={"road_entry": 0})]


def test_a_file_holds_head_counts_under_initial_and_values_elsewhere(comm):
    settings = ("model.recovery=rates.tif", "initial.R={file = 'immune.tif', density = true}")
    scenario = build_scenario(template("map", *settings), "run", comm)
    assert isinstance(scenario.initial.densities["S"], fe.HeadCounts)
    assert isinstance(scenario.initial.densities["R"], fe.MapValues)
    assert isinstance(scenario.model.recovery, fe.MapValues)
    assert isinstance(scenario.model.road_diffusion, fe.ByClass)


def test_every_kind_of_model_but_the_plainest_has_a_template():
    assert {template(name)["model"]["kind"] for name in templates()} | {"sir"} == set(KINDS)


@pytest.mark.parametrize("name", templates())
def test_a_resolved_scenario_resolves_to_itself_from_anywhere(name, tmp_path, comm):
    resolved = build_scenario(template(name), "run", comm).document
    assert resolved["solver"]["degree"] in (1, 2)
    write_scenario(tmp_path / "again.toml", resolved, "")
    assert build_scenario(read_document(tmp_path / "again.toml"), "run", comm).document == resolved


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model.difusion=1", "model.difusion .* Did you mean 'diffusion'"),
        ("model.kind=sir", 'not a key of kind = "sir".*sirt'),
        ("model.kind=SIRT", "Did you mean 'sirt'"),
        ("model.recovery=none", "model.recovery is missing"),
        ("model.mixing=none", "model.mixing must be chosen"),
        ("model.terms=[]", "not a known key"),
        ("modle.kind=sir", "Did you mean 'model'"),
        ("size=3", "under a table's heading"),
        ("initial.outbreaks.0.raduis=1", r"outbreaks\[0\].raduis .* 'radius'"),
        ("initial.S.colum=a", "initial.S.colum .* 'column'"),
        ("interventions.start=1", r"\[\[interventions\]\]"),
        ("output.fields=no", "true or false"),
        ("analysis.angle=[0]", "'angles'"),
        ("fit.fold=2", "'folds'"),
        ("time=none", r"\[time\] is missing"),
    ],
)
def test_a_slip_is_refused_by_its_key(setting, words, comm):
    with pytest.raises(fe.InputError, match=words):
        build_scenario(template("map", setting), "run", comm)


@pytest.mark.parametrize("name", templates())
def test_a_value_of_any_type_at_any_key_is_taken_or_refused(name, comm):
    document, crashes = build_scenario(template(name), "run", comm).document, []
    for steps in {path[:depth] for path, _ in leaves(document) for depth in range(1, len(path) + 1)}:
        for value in WRONG:
            try:
                build_scenario(with_value(document, steps, value), "run", comm)
            except fe.InputError:
                pass
            except Exception as error:
                crashes.append(f"{'.'.join(steps)} = {value!r}: {error!r}")
    assert not crashes, "\n".join(sorted(crashes))
