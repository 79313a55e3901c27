"""What a release stored opens in every later one. The files under stored/ are never rewritten."""

import json
import shutil

import numpy as np
import pytest
from programs import ROOT, run

import fem_epi as fe
from fem_epi.version import FORMAT

FOLDERS = [ROOT / "tests" / "stored" / f"format-{number}" for number in range(1, FORMAT + 1)]
each_format = pytest.mark.parametrize("stored", FOLDERS, ids=lambda path: path.name)


def totals(folder):
    return np.genfromtxt(folder / "totals.csv", delimiter=",", names=True)


@each_format
@pytest.mark.parametrize("name", ["roads", "ages", "protection"])
def test_a_stored_run_continues_as_a_new_one_would(stored, name, tmp_path):
    shutil.copytree(stored / name, tmp_path / "old")
    later = ("--set", "time.end=3")
    printed = run("fem-epi", "run", stored / f"{name}.toml", "-o", tmp_path / "old", "--resume", *later)
    run("fem-epi", "run", stored / name / "scenario.resolved.toml", "-o", tmp_path / "new", *later)
    assert "starts again" not in printed
    for column in ("time", "S", "I", "infections"):
        np.testing.assert_array_equal(totals(tmp_path / "old")[column][:2], totals(stored / name)[column])
        np.testing.assert_allclose(
            totals(tmp_path / "old")[column], totals(tmp_path / "new")[column], rtol=5e-3
        )


@each_format
def test_a_stored_mesh_reads_back_with_its_roads(stored, tmp_path):
    before = json.loads((stored / "mesh" / "mesh.json").read_text())
    now = fe.write_mesh(fe.mesh_file(stored / "mesh" / "mesh.msh"), tmp_path, pictures=False)
    for key in ("vertices", "triangles", "area", "road_length"):
        assert now[key] == pytest.approx(before[key])
