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


@dataclass(frozen=True)
class Job:
    seconds: float
    peak_bytes: int  # of the largest process
    printed: str
    cpu_seconds: float


@dataclass(frozen=True)
class Run(Job):
    summary: dict[str, Any]
    infections: float


def launch(program: str, *arguments: object, ranks: int = 1) -> Job:
    """Run a program to its end."""
    words = (["mpiexec", "-n", str(ranks)] if ranks > 1 else []) + [program, *map(str, arguments)]
    if (found := shutil.which(words[0], path=PROGRAMS)) is None:
        sys.exit(f"{words[0]} is not installed.")
    environment = os.environ | {"PATH": PROGRAMS, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen([found, *words[1:]], stdout=log, stderr=log, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        log.seek(0)
        printed = log.read()
    if status:
        sys.exit(f"{' '.join(words)} failed:\n{printed}")
    return Job(seconds, usage.ru_maxrss * 1024, printed, usage.ru_utime + usage.ru_stime)


def run(scenario: Path, *settings: str, ranks: int = 1) -> Run:
    """Simulate a scenario, with `--set` settings, in a scratch folder."""
    with tempfile.TemporaryDirectory() as scratch:
        options = [word for setting in settings for word in ("--set", setting)]
        job = launch("fem-epi", "run", scenario, "-o", scratch, "--quiet", *options, ranks=ranks)
        with Path(scratch, "totals.csv").open() as stream:
            *_, last = csv.DictReader(stream)
        summary = json.loads(Path(scratch, "summary.json").read_text())
    return Run(**vars(job), summary=summary, infections=float(last["infections"]))


def warm_run(scenario: Path, *settings: str, ranks: int = 1, repeats: int = 1) -> Run:
    """The quickest of some runs, after a single step has filled the caches of meshes, forms and orderings."""
    run(scenario, *settings, "time.end=1e-3", "solver.step=1", "output.pictures=false", ranks=ranks)
    return min((run(scenario, *settings, ranks=ranks) for _ in range(repeats)), key=lambda each: each.seconds)


def map_scenario(given: Path | None, scratch: str) -> Path:
    """The user's scenario, or else the map that ships with the project."""
    if given is None:
        launch("fem-epi", "init", "map", Path(scratch, "map"))
    return given or Path(scratch, "map", "scenario.toml")
