"""The project installs away from its checkout: as a wheel, from git, and by the containers' recipes."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from programs import ROOT, SEARCH_PATH, needed, run

DOCKER = ROOT / "docker"
PIP = {"PIP_NO_COMPILE": "0", "PIP_QUIET": "1"}  # pip reads a false value here as "do not compile"
SHORT = ("--set", "time.end=4")
OUTSIDE_PATH = [part for part in os.environ["PATH"].split(os.pathsep) if not part.startswith(sys.prefix)]


def environment(path, python=sys.executable):
    """Make a virtual environment, and return the variables under which it alone is seen."""
    run(python, "-m", "venv", path)
    return PIP | {"PATH": os.pathsep.join([str(path / "bin"), *OUTSIDE_PATH]), "PYTHONPATH": ""}


def plain_python():
    """One without conda's MPI and PETSc beside it, which it would load in place of the wheel's."""
    if not Path(sys.base_prefix, "conda-meta").exists():
        return sys.executable
    return run(ROOT / "scripts" / "find-python", env={"PATH": os.pathsep.join(OUTSIDE_PATH)}).strip()


def runs_the_map_template(folder, env):
    folder.mkdir()
    home = run("python3", "-c", "import fem_epi; print(fem_epi.__file__)", cwd=folder, env=env)
    assert home.startswith(str(folder.parent))
    run("fem-epi", "init", "map", "study", cwd=folder, env=env)
    run("fem-epi", "run", "study/scenario.toml", "-o", "out", *SHORT, cwd=folder, env=env)
    assert json.loads((folder / "out" / "summary.json").read_text())["population_drift"] < 1e-9
    assert json.loads((folder / "out" / "mesh.json").read_text())["road_length"] > 0
    assert 'drawAll("player"' in (folder / "out" / "report.html").read_text()


@pytest.mark.slow
def test_a_wheel_and_a_git_url_each_install_and_run_the_map_template(tmp_path):
    env = environment(tmp_path / "venv", plain_python()) | {"FEM_EPI_CACHE": str(tmp_path / "cache")}
    install = ("pip", "install", "--constraint", ROOT / "constraints.txt")
    run("pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT, env=env)
    (wheel,) = tmp_path.glob("*.whl")
    run(*install, "--no-deps", wheel, env=env)
    assert "pip install dolfinx-solver-real" in run("fem-epi", "doctor", env=env, status=2)
    run(*install, f"{wheel}[solver]", env=env, timeout=1200)
    runs_the_map_template(tmp_path / "from a wheel", env)

    if not (ROOT / ".git").exists():
        pytest.skip("this copy of the project is not a git repository")
    run("pip", "uninstall", "--yes", "fem_epi", env=env)
    url = ROOT.as_uri().replace("//", "//localhost", 1)  # older pips refuse a URL without a host
    run(*install, f"fem_epi[solver] @ git+{url}", env=env)
    runs_the_map_template(tmp_path / "from git", env)
    shutil.rmtree(tmp_path / "venv")  # a gigabyte, which pytest would keep


def instructions(word):
    """The rest of each of the Dockerfile's lines that start with this word."""
    return re.findall(rf"^{word} (.*)", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)


def test_the_apptainer_definition_does_what_the_dockerfile_does():
    head, *parts = re.split(r"^%(\w+)\n", (DOCKER / "fem-epi.def").read_text(), flags=re.MULTILINE)
    lines = [[line.strip() for line in part.strip().splitlines()] for part in parts[1::2]]
    sections = dict(zip(parts[::2], lines, strict=True))
    assert set(sections) == {"files", "post", "environment", "runscript", "test"}
    assert f"\nBootstrap: docker\nFrom: {instructions('FROM')[0]}\n" in head
    copied = [name for line in instructions("COPY") for name in line.split()[:-1]]
    assert sections["files"] == [f"{name} /opt/fem_epi/{name}" for name in copied]
    assert [" && ".join(sections["post"] + sections["test"])] == instructions("RUN")


@pytest.mark.slow
def test_the_dockerfiles_commands_install_beside_an_existing_dolfinx(tmp_path):
    """No image is built: an environment that sees this one's libraries stands in for it."""
    env = environment(tmp_path / "venv")
    (site,) = (tmp_path / "venv").glob("lib/*/site-packages")
    (site / "image.pth").write_text("\n".join(path for path in sys.path if path.endswith("-packages")))
    env["PATH"] = f"{tmp_path / 'venv' / 'bin'}{os.pathsep}{SEARCH_PATH}"
    for library in Path(sys.prefix).glob("lib/libmpi.so.12"):  # mpi4py looks under the new prefix only
        env["MPI4PY_LIBMPI"] = str(library)
    (tmp_path / "opt" / "fem_epi").mkdir(parents=True)
    for *sources, target in map(str.split, instructions("COPY")):
        run("cp", "-a", *sources, f"{tmp_path}{target}", cwd=ROOT)
    for command in instructions("RUN"):
        run("sh", "-ec", command.replace("/opt/", f"{tmp_path}/opt/"), env=env)
    assert not list(site.glob("*dolfinx*"))
    runs_the_map_template(tmp_path / "in the container", env)


@pytest.mark.slow
def test_the_scripts_and_the_dockerfile_pass_their_linters():
    scripts = [path for path in (ROOT / "scripts").iterdir() if path.read_text().startswith("#!/bin/sh")]
    run(needed("shellcheck"), DOCKER / "run.slurm", ROOT / ".ci" / "run", *scripts)
    run(needed("hadolint"), DOCKER / "Dockerfile")


LONG_RUN = """
domain = { kind = "box", x = [0, 10], size = 0.5 }
model = { kind = "sir", transmission = 2, recovery = 1, diffusion = 1 }
initial = { S = 1, I = 0.01 }
time = { end = 100 }
solver = { step = 0.05 }
output = { every = 1, pictures = false }
"""


@pytest.mark.slow
def test_the_slurm_script_requeues_at_the_time_limit_and_then_resumes(tmp_path):
    """No scheduler runs: the test sends Slurm's signal, and a script stands in for scontrol."""
    assert re.search(r"^#SBATCH --signal=B:USR1@", (DOCKER / "run.slurm").read_text(), re.MULTILINE)
    (tmp_path / "long run.toml").write_text(LONG_RUN)
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> asked\n')
    (tmp_path / "scontrol").chmod(0o755)
    env = {"PATH": f"{tmp_path}{os.pathsep}{SEARCH_PATH}", "SLURM_JOB_ID": "42", "SLURM_NTASKS": "2"}
    job = [DOCKER / "run.slurm", "long run.toml", "out"]
    with subprocess.Popen(job, cwd=tmp_path, env=os.environ | env, stdin=subprocess.DEVNULL) as first:
        while first.poll() is None and not (tmp_path / "out" / "field.pvd").exists():
            time.sleep(0.01)
        first.send_signal(signal.SIGUSR1)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["stopped"] == "SIGUSR1"
    assert (tmp_path / "asked").read_text() == "requeue 42\n"

    run(*job, cwd=tmp_path, env=env | {"SLURM_NTASKS": "1", "SLURM_RESTART_COUNT": "1"})
    rows = (tmp_path / "out" / "totals.csv").read_text().splitlines()[1:]
    assert [float(row.partition(",")[0]) for row in rows] == list(range(101))
    assert (tmp_path / "asked").read_text() == "requeue 42\n"


@pytest.mark.parametrize(("status", "requeued"), [(3, True), (10, True), (138, True), (1, False), (0, False)])
def test_after_slurms_warning_only_an_unfinished_run_is_requeued(tmp_path, status, requeued):
    """The launcher here gives the job script the warning, and then ends with this status."""
    launcher = f"trap 'exit {status}' USR1; sleep 0.1; kill -USR1 $PPID; while sleep 0.02; do :; done"
    for name, text in {"scontrol": "touch requeued", "launcher": launcher}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    env = {"PATH": f"{tmp_path}{os.pathsep}{SEARCH_PATH}", "LAUNCHER": "launcher", "SLURM_JOB_ID": "42"}
    run(DOCKER / "run.slurm", "s.toml", "out", cwd=tmp_path, env=env, status=0 if requeued else status)
    assert (tmp_path / "requeued").exists() == requeued
