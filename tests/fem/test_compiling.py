import os
import subprocess
import sys
import time

import pytest
from programs import run

JOB = """
import sys
import fem_epi as fe
model = fe.SIR(transmission=float(sys.argv[1]), recovery=1, diffusion=sys.argv[2])
print(fe.simulate(model, fe.box((0, 1), size=0.1), fe.Initial(S=1, I=0.1), 1).totals["I"][-1])
"""


def start(cache):
    environment = os.environ | {"FEM_EPI_CACHE": str(cache)}
    return subprocess.Popen([sys.executable, "-c", JOB, "2", "1"], env=environment, stdout=subprocess.PIPE)


def contents(cache):
    return {path: path.stat().st_mtime_ns for path in cache.rglob("*")}


def test_other_parameters_compile_nothing_and_mesh_nothing(tmp_path):
    environment = {"FEM_EPI_CACHE": str(tmp_path)}
    first = run(sys.executable, "-c", JOB, 2, "1", env=environment)
    before = contents(tmp_path)
    assert run(sys.executable, "-c", JOB, 3, "2 + x*t", env=environment) != first
    assert {len(list(folder.glob("*.so"))) for folder in tmp_path.glob("forms/*")} == {1}
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_many_jobs_start_at_once_after_a_killed_compile(tmp_path):
    killed = start(tmp_path)
    while not list(tmp_path.glob("forms/*/*.c")):
        assert killed.poll() is None
        time.sleep(0.002)
    killed.kill()
    killed.communicate()
    jobs = [start(tmp_path) for _ in range(5)]
    assert len({job.communicate(timeout=300)[0] for job in jobs}) == 1
    assert [job.returncode for job in jobs] == [0] * 5
    assert sum(not path.name.startswith("draft") for path in (tmp_path / "forms").iterdir()) == 1
