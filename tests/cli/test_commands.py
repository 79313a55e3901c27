"""The commands as a user types them: statuses, messages, and what becomes of the folder."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from fit_problem import domain, expected_totals, initial, model, write_counts, write_squares

import fem_epi as fe
from fem_epi.cli.folder import Folder
from fem_epi.cli.main import main
from fem_epi.cli.templates import templates

SCENARIO = """
domain = { kind = "box", x = [0, 24], y = [0, 12], size = 1.5, roads = [[[0, 3], [24, 3]]] }
initial = { S = 1000, outbreaks = [{ at = [3, 5], cases = 20, radius = 2 }] }
time = { end = 2 }
solver = { degree = 1, tolerance = 1e-3 }
output = { every = 1, pictures = false, regions = { file = "squares.geojson", id = "id", name = "name" } }

[model]
kind = "sirt"
mixing = "frequency"
transmission = 0.6
recovery = 0.3
diffusion = 2
road_diffusion = 30
road_entry = 1
road_exit = 1
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SCENARIO)
    write_squares(Path("squares.geojson"))

    def command(line, status=0):
        returned = main(line.split())
        printed = "".join(capsys.readouterr())
        assert returned == status, printed
        assert "Traceback" not in printed
        return printed

    return command


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def column(path, name):
    with Path(path).open() as stream:
        return [float(row[name]) for row in csv.DictReader(stream)]


def test_a_run_gives_what_python_gives_and_records_how(command):
    command("run s.toml --set model.diffusion=3")
    output, solver = fe.Output(every=1), fe.Solver(degree=1, tolerance=1e-3)
    result = fe.simulate(
        model(transmission=0.6, diffusion=3), domain(), initial(), 2, output=output, solver=solver
    )
    assert column("results/s-run/totals.csv", "I") == pytest.approx(result.totals["I"], rel=1e-12)
    assert "dolfinx" in json.loads(Path("results/s-run/versions.json").read_text())["versions"]
    assert command("run results/s-run/scenario.resolved.toml -o again --quiet") == ""
    assert contents("again")["totals.csv"] == contents("results/s-run")["totals.csv"]


@pytest.mark.parametrize("name", ["run", "analyze", "mesh"])
def test_force_removes_all_that_a_command_wrote_and_nothing_else(command, name):
    command(f"{name} s.toml -o out")
    Path("out/field").mkdir(exist_ok=True)
    own = {"notes.txt": b"mine", "field/view.pvsm": b"mine too"}
    for path, content in own.items():
        Path("out", path).write_bytes(content)
    before = contents("out")
    assert "--force" in command("mesh s.toml -o out", 2)
    assert contents("out") == before
    command("mesh s.toml -o out --force")
    left = contents("out")
    assert left.items() >= own.items()
    assert set(left) == {*own, "mesh.json", "mesh.msh", "scenario.resolved.toml", "versions.json"}


def test_bad_input_leaves_the_folder_as_it_was_even_with_force(command):
    in_the_sea = "run s.toml -o out --set initial.outbreaks.0.at.0=99"
    assert "error: s.toml: initial.outbreaks[0].at" in command(in_the_sea, 2)
    assert not Path("out").exists()
    command("run s.toml -o out")
    before = contents("out")
    command(f"{in_the_sea} --force", 2)
    assert contents("out") == before


def test_an_input_is_never_replaced_by_a_result(command):
    command("mesh s.toml -o out")
    Path("m.toml").write_text('[domain]\nkind = "mesh"\nfile = "out/mesh.msh"')
    assert "domain.file" in command("mesh m.toml -o out --force", 2)


def test_two_jobs_cannot_write_one_folder(command, comm):
    with Folder(Path("out"), "mesh", {}, comm).claimed(force=False, resume=False):
        assert "another job" in command("run s.toml -o out --force", 2)


def test_a_run_stopped_by_the_clock_resumes_to_a_later_end(command):
    fixed = "s.toml --set solver.step=0.25"
    assert "--resume" in command(f"run {fixed} -o out --resume --max-walltime 0.001s", 3)
    command(f"run {fixed} -o out --resume --set time.end=3")
    command(f"run {fixed} -o whole --set time.end=3")
    assert column("out/totals.csv", "I") == pytest.approx(column("whole/totals.csv", "I"), rel=1e-10)


def test_resume_names_what_has_changed(command):
    command("run s.toml -o out")
    before = contents("out")
    for setting in ("model.recovery=0.4", "domain.size=2", "initial.outbreaks.0.cases=1", "time.end=1"):
        assert setting.partition("=")[0] in command(f"run s.toml -o out --resume --set {setting}", 2)
    write_squares(Path("squares.geojson"), side=5)
    assert "output.regions.file" in command("run s.toml -o out --resume", 2)
    assert contents("out") == before


def test_resume_without_a_checkpoint_replaces_only_the_same_run(command):
    command("run s.toml -o out")
    Path("out/checkpoint/current.json").unlink()
    before = contents("out")
    assert "another scenario" in command("run s.toml -o out --resume --set model.recovery=0.4", 2)
    assert contents("out") == before
    assert "starts again" in command("run s.toml -o out --resume")


def test_a_finished_run_can_be_verified_later(command):
    command("run s.toml -o out --set solver.degree=1")
    assert "Estimated error" in command("run s.toml -o out --set solver.degree=1 --resume --verify")
    assert json.loads(Path("out/summary.json").read_text())["accuracy"]["infections"] > 0
    assert tomllib.loads(Path("out/scenario.resolved.toml").read_text())["solver"]["verify"]


def test_a_study_may_be_moved_before_it_resumes(command):
    command("run s.toml -o out")
    Path("moved").mkdir()
    for name in ("s.toml", "squares.geojson", "out"):
        Path(name).rename(Path("moved", name))
    command("run moved/s.toml -o moved/out --resume --set time.end=3")
    assert column("moved/out/totals.csv", "time") == [0, 1, 2, 3]


def test_a_solver_failure_has_status_1_and_keeps_the_output(command):
    settings = "--set solver.step=1 --set model.transmission=1e3 --set time.end=20"
    assert "failed at time" in command(f"run s.toml -o out {settings}", 1)
    assert column("out/totals.csv", "time")[0] == 0


def test_the_fitted_scenario_runs_and_gives_the_fitted_counts(command):
    totals = expected_totals(
        model(transmission=0.7), domain(), initial(), write_squares(Path("squares.geojson"))
    )
    write_counts(Path("counts.csv"), totals)
    fit = '[fit]\nobservations = "counts.csv"\nstarts = 1\nparameters.model.transmission = [0.3, 2]'
    Path("s.toml").write_text(SCENARIO + fit)
    assert "95% interval" in command("fit s.toml -o out --set time=none")
    estimate = json.loads(Path("out/fit.json").read_text())["parameters"]["model.transmission"]
    assert estimate["interval"][0] < 0.7 < estimate["interval"][1]
    assert tomllib.loads(Path("out/fitted.toml").read_text())["model"]["transmission"] == estimate["value"]
    command("run out/fitted.toml -o fitted")
    assert column("fitted/totals.csv", "infections")[-1] == pytest.approx(np.sum(totals[:, -1]), rel=1e-3)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rnu s.toml", "Did you mean 'run'"),
        ("init mapp here", "Did you mean 'map'"),
        ("run nowhere.toml", "nowhere.toml"),
        ("run .", "scenario file"),
        ("run s.toml -o s.toml", "Choose another -o"),
        ("run s.toml --force --resume", "not allowed"),
        ("run s.toml --max-walltime 1:30", "not a duration"),
        ("run s.toml --set time.end=none", "time.end is missing"),
        ("fit s.toml", "[fit] is missing"),
    ],
)
def test_a_bad_command_line_has_status_2(command, line, words):
    assert words in command(line, 2)


def test_init_overwrites_nothing(command):
    command("init map study")
    Path("study/scenario.toml").write_text("mine")
    command("init map study", 2)
    assert Path("study/scenario.toml").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("name", templates())
def test_a_template_runs_as_it_is_without_a_warning(command, name):
    command(f"init {name} study")
    assert "warning" not in command("run study/scenario.toml")
