"""Real signals, sent to real jobs."""

import os
import signal
import subprocess
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from programs import needed, run
from vtk_files import read_piece

SCENARIO = """
domain = { kind = "box", x = [0, 12], y = [0, 12], size = 1, roads = [[[0, 6], [12, 6]]] }
initial = { S = 2, I = "0.2*exp(-(x - 3)**2 - (y - 5)**2)" }
time = { end = 4 }
solver = { step = 0.02 }
output = { every = 0.08, checkpoint_every = 0.04, pictures = false }

[model]
kind = "sirt"
transmission = 0.6
recovery = 0.4
diffusion = 0.5
road_diffusion = 8
road_entry = 0.7
road_exit = 1.5
"""


def command(scenario, folder, ranks=1):
    launcher = [needed("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, needed("fem-epi"), "run", scenario, "-o", folder, "--resume"]


def totals(folder):
    return np.loadtxt(folder / "totals.csv", delimiter=",", skiprows=1, ndmin=2)


def frames(folder):
    return [row.attrib for row in ElementTree.parse(folder / "field.pvd").iter("DataSet")]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A scenario, and its totals from a run that nothing disturbed."""
    home = tmp_path_factory.mktemp("whole")
    (home / "scenario.toml").write_text(SCENARIO)
    run(*command(home / "scenario.toml", home / "out"))
    return home / "scenario.toml", totals(home / "out")


def interrupted(scenario, folder, number, after_frames, ranks=1, delay=0.0):
    job = subprocess.Popen(command(scenario, folder, ranks), stdin=subprocess.DEVNULL)
    try:
        while not ((folder / "field.pvd").exists() and len(frames(folder)) >= after_frames):
            assert job.poll() is None
            time.sleep(0.005)
        time.sleep(delay)
        os.kill(job.pid, number)
        return job.wait(120)
    finally:
        job.kill()


def assert_complete(folder, expected):
    np.testing.assert_allclose(totals(folder), expected, rtol=1e-10)
    assert [float(frame["timestep"]) for frame in frames(folder)] == expected[:, 0].tolist()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_signal_stops_a_job_with_a_checkpoint(whole, tmp_path, ranks):
    scenario, expected = whole
    for turn, number in enumerate((signal.SIGTERM, signal.SIGUSR1, signal.SIGINT), 1):
        reached = len(frames(tmp_path)) if turn > 1 else 0
        assert interrupted(scenario, tmp_path, number, reached + 2, ranks) == 3
    run(*command(scenario, tmp_path))
    assert_complete(tmp_path, expected)


def test_the_wall_clock_stops_a_job_with_a_checkpoint(whole, tmp_path):
    scenario, expected = whole
    assert "--resume" in run(*command(scenario, tmp_path), "--max-walltime", "0.01", status=3)
    run(*command(scenario, tmp_path))
    assert_complete(tmp_path, expected)


@pytest.mark.slow
def test_whenever_a_job_is_killed_its_output_opens_and_it_continues(whole, tmp_path):
    scenario, expected = whole
    reached = 0
    for delay in np.random.default_rng(0).uniform(0, 0.015, 6):
        assert interrupted(scenario, tmp_path, signal.SIGKILL, reached + 2, delay=delay) == -signal.SIGKILL
        np.testing.assert_allclose(rows := totals(tmp_path), expected[: len(rows)], rtol=1e-10)
        last = tmp_path / frames(tmp_path)[-1]["file"]
        assert "I" in read_piece(last.with_name(f"{last.stem}_0.vtu")).point_data
        reached = len(frames(tmp_path))
    run(*command(scenario, tmp_path))
    assert_complete(tmp_path, expected)
