"""Whole-process runs of `fem-epi`, with their time and memory."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HALF_PLANE = Path(__file__).with_name("half_plane.toml")
INFECTIONS = 2293.194  # on the half-plane by time 30, converged in space and time
PROGRAMS = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

type Variables = dict[str, str]


@dataclass(frozen=True)
class Job:
    seconds: float
    cpu_seconds: float
    peak_bytes: int  # of the largest process
    printed: str


@dataclass(frozen=True)
class Run(Job):
    summary: dict[str, Any]
    infections: float


def launch(program: str, *arguments: object, ranks: int = 1, variables: Variables | None = None) -> Job:
    """Run a program to its end, with these environment variables added."""
    words = (["mpiexec", "-n", str(ranks)] if ranks > 1 else []) + [program, *map(str, arguments)]
    if (path := shutil.which(words[0], path=PROGRAMS)) is None:
        sys.exit(f"{words[0]} is not installed.")
    environment = os.environ | {"PATH": PROGRAMS, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(
            [path, *words[1:]], stdout=log, stderr=log, env=environment | (variables or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        log.seek(0)
        printed = log.read()
    if status:
        sys.exit(f"{' '.join(words)} failed:\n{printed}")
    return Job(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024, printed)


def command(
    name: str,
    scenario: Path,
    folder: object,
    *settings: str,
    ranks: int = 1,
    variables: Variables | None = None,
) -> Job:
    """Carry out a command of fem-epi, with `--set` settings. PYTHONPATH in `variables` chooses its code."""
    options = [word for setting in settings for word in ("--set", setting)]
    words = ("-P", "-m", "fem_epi", name, scenario, "-o", folder, "--quiet", *options)
    return launch(sys.executable, *words, ranks=ranks, variables=variables)


def run(scenario: Path, *settings: str, ranks: int = 1, variables: Variables | None = None) -> Run:
    """Simulate a scenario in a scratch folder."""
    with tempfile.TemporaryDirectory() as scratch:
        job = command("run", scenario, scratch, *settings, ranks=ranks, variables=variables)
        with Path(scratch, "totals.csv").open() as stream:
            *_, last = csv.DictReader(stream)
        summary = json.loads(Path(scratch, "summary.json").read_text())
    return Run(**vars(job), summary=summary, infections=float(last["infections"]))


def fill_caches(scenario: Path, *settings: str, ranks: int = 1, variables: Variables | None = None) -> None:
    """Take a single step, which leaves the mesh, the forms and the ordering in the cache."""
    brief = ("time.end=1e-3", "solver.step=1", "output.pictures=false")
    run(scenario, *settings, *brief, ranks=ranks, variables=variables)


def warm_run(
    scenario: Path, *settings: str, ranks: int = 1, repeats: int = 1, variables: Variables | None = None
) -> Run:
    """The quickest of some runs, once the caches are filled."""
    fill_caches(scenario, *settings, ranks=ranks, variables=variables)
    runs = (run(scenario, *settings, ranks=ranks, variables=variables) for _ in range(repeats))
    return min(runs, key=lambda job: job.seconds)


def map_scenario(given: Path | None, scratch: str) -> Path:
    """The user's scenario, or else the map that ships with the project."""
    if given is None:
        launch("fem-epi", "init", "map", Path(scratch, "map"))
    return given or Path(scratch, "map", "scenario.toml")
