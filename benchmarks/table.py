"""Whole processes timed side by side: this version, the first release and FreeFEM. Run it on an idle machine.

The release is taken from git's history and runs in this environment. Caches are warm unless a row says not.
"""

import argparse
import compileall
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

from _jobs import (
    HALF_PLANE,
    INFECTIONS,
    PROGRAMS,
    Job,
    Run,
    Variables,
    command,
    fill_caches,
    launch,
    run,
    warm_run,
)

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
RELEASE = "4de087d"
OUTPUT = ("output", "checkpoints", "pictures")

type Rows = Iterator[tuple[str, str, str]]  # the measure, the figure, and what it comes from


class Skipped(Exception):
    """A row cannot be measured here."""


class Table:
    """Each public method measures some rows."""

    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self._options, self._scratch = options, scratch
        self._repeats, self._coarser = (1, 3) if options.quick else (3, 1)
        compileall.compile_dir(ROOT / "fem_epi", quiet=1)
        self._ours = {"PYTHONPATH": str(ROOT)}

    def freefem(self) -> Rows:
        if not shutil.which("FreeFem++-nw", path=PROGRAMS):
            raise Skipped("FreeFEM is not installed")
        quick = self._options.quick
        accuracy, size, peer = (1e-2, 3.5, (2.5, 0.1)) if quick else (1e-3, 2.3, (1.3333, 0.025))
        ours, errors = self._accurate_run(accuracy, size, 1e-4)
        theirs = launch("FreeFem++-nw", "-v", 0, "-ne", self._options.peer, *peer)
        script = "/".join(self._options.peer.parts[-2:])
        yield (
            f"Half-plane to {accuracy:.1%}, over FreeFEM",
            _speedup(ours, theirs),
            f"{self._times(ours, theirs)}; {errors}; {script} at size {peer[0]} and step {peer[1]}: "
            f"{float(theirs.printed) / INFECTIONS - 1:+.3%}",
        )

    def accurate(self) -> Rows:
        accuracy, size = (1e-2, 3.5) if self._options.quick else (1e-4, 1.4)
        ours, errors = self._accurate_run(accuracy, size, 5e-5)
        settings = (f"domain.size={size}", "solver.tolerance=5e-5")
        theirs = warm_run(HALF_PLANE, *settings, repeats=self._repeats, variables=self._release)
        measure = f"Half-plane to {accuracy:.2%}, over the release"
        yield measure, _speedup(ours, theirs), f"{self._times(ours, theirs)}; {errors}; {_gap(ours, theirs)}"

    def changing(self) -> Rows:
        settings = (f"domain.size={1.4 * self._coarser**1.3:.3g}", 'model.diffusion="1 + 0.5*sin(t)"')
        ours, theirs = (
            warm_run(HALF_PLANE, *settings, "solver.tolerance=5e-5", variables=code)
            for code in (self._ours, self._release)
        )
        tight = run(HALF_PLANE, *settings, "solver.tolerance=2e-6", variables=self._ours)
        error = f"{ours.infections / tight.infections - 1:+.4%} from a run at tolerance 2e-6"
        yield (
            "The same with diffusion 1 + 0.5 sin t, over the release",
            _speedup(ours, theirs),
            f"{self._times(ours, theirs)}; {error}; {_gap(ours, theirs)}",
        )

    def sizes(self) -> Rows:
        few, many = self._half_plane(1.1, repeats=self._repeats), self._large
        counts = [job.summary["unknowns"] for job in (few, many)]
        yield (
            f"Time for {counts[1] / counts[0]:.1f} times the unknowns",
            f"{many.seconds / few.seconds:.1f}x",
            f"{counts[0]:,} in {few.seconds:.2f} s, and {counts[1]:,} in {many.seconds:.1f} s",
        )
        memory = f"a peak of {many.peak_bytes / 1e6:,.0f} MB with {counts[1]:,}"
        yield "Memory for each unknown", f"{many.peak_bytes / counts[1]:,.0f} B", memory

    def ranks(self) -> Rows:
        one, two = self._large, self._half_plane(0.35, ranks=2, repeats=self._repeats)
        times = f"{two.seconds:.1f} s against {one.seconds:.1f} s, with {one.summary['unknowns']:,} unknowns"
        yield "Two ranks over one", _speedup(two, one), f"{times}; {_gap(two, one)}"

    def italy(self) -> Rows:
        scenario, size = self._map("italy"), f"domain.size={10 * self._coarser}"
        ours, theirs = (
            warm_run(scenario, size, repeats=self._repeats, variables=code)
            for code in (self._ours, self._release)
        )
        unknowns = f"{ours.summary['unknowns']:,} and {theirs.summary['unknowns']:,} unknowns"
        details = f"{self._times(ours, theirs)}; {unknowns}; {_gap(ours, theirs)}"
        yield "Italy with its output, over the release", _speedup(ours, theirs), details
        spent = [sum(job.summary["seconds"].get(name, 0) for name in OUTPUT) for job in (ours, theirs)]
        phases = ", ".join(f"{name} {ours.summary['seconds'].get(name, 0):.2f} s" for name in OUTPUT)
        details = f"{phases}; the release takes {spent[1]:.2f} s, or {spent[1] / theirs.seconds:.0%}"
        yield "Output's share of that run", f"{spent[0] / ours.seconds:.0%}", details

    def comoros(self) -> Rows:
        scenario, jobs = self._map("comoros"), []
        sizes = (f"domain.size={self._coarser}", f"domain.road_size={0.25 * self._coarser}")
        for code in (self._ours, self._release):
            fill_caches(scenario, *sizes, variables=code)
            jobs.append(
                command("analyse", scenario, tempfile.mkdtemp(dir=self._scratch), *sizes, variables=code)
            )
        yield "Analysing the Comoros, over the release", _speedup(*jobs), self._times(*jobs)

    def america(self) -> Rows:
        scenario, jobs = self._map("north_america"), []
        sizes = (f"domain.size={25 * self._coarser}", f"domain.road_size={8 * self._coarser**2}")
        for code in (self._ours, self._release):
            cold = code | {"FEM_EPI_CACHE": tempfile.mkdtemp(dir=self._scratch)}
            jobs.append(
                command("mesh", scenario, tempfile.mkdtemp(dir=self._scratch), *sizes, variables=cold)
            )
        yield "Meshing North America with a cold cache, over the release", _speedup(*jobs), self._times(*jobs)

    def _accurate_run(self, accuracy: float, size: float, tolerance: float) -> tuple[Run, str]:
        """It must be as accurate with a tight tolerance, so that errors in space and time do not cancel."""
        mesh = f"domain.size={size}"
        ours = warm_run(
            HALF_PLANE, mesh, f"solver.tolerance={tolerance}", repeats=self._repeats, variables=self._ours
        )
        tight = run(HALF_PLANE, mesh, f"solver.tolerance={tolerance / 100}", variables=self._ours)
        errors = [job.infections / INFECTIONS - 1 for job in (ours, tight)]
        account = f"size {size}: {errors[0]:+.4%}, and {errors[1]:+.4%} at a hundredth of the tolerance"
        if max(map(abs, errors)) > accuracy:
            sys.exit(f"The half-plane misses {accuracy:.2%} at {account}.")
        return ours, account

    def _half_plane(self, size: float, ranks: int = 1, repeats: int = 1) -> Run:
        mesh = f"domain.size={size * self._coarser:.3g}"
        return warm_run(HALF_PLANE, mesh, ranks=ranks, repeats=repeats, variables=self._ours)

    @cached_property
    def _large(self) -> Run:
        return self._half_plane(0.35, repeats=self._repeats)

    @cached_property
    def _release(self) -> Variables:
        """The environment in which the release's code runs."""
        try:
            git = subprocess.run(
                ["git", "-C", ROOT, "archive", RELEASE, "src"], capture_output=True, check=True
            )
        except (OSError, subprocess.CalledProcessError):
            raise Skipped(f"git's history does not hold the release, {RELEASE}") from None
        with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
            archive.extractall(self._scratch, filter="data")
        compileall.compile_dir(self._scratch / "src", quiet=1)
        return {"PYTHONPATH": str(self._scratch / "src")}

    def _map(self, name: str) -> Path:
        """A scenario of benchmarks/maps, beside a link to the data."""
        scenario = Path(shutil.copy(ROOT / "benchmarks" / "maps" / f"{name}.toml", self._scratch))
        if not (link := self._scratch / "data").is_symlink():
            link.symlink_to(self._options.data.absolute())
        roads = tomllib.loads(scenario.read_text(encoding="utf-8"))["domain"]["roads"]
        if not (self._scratch / (needed := roads if isinstance(roads, str) else roads["file"])).exists():
            raise Skipped(f"it needs real data. Give --data a folder with {needed.removeprefix('data/')}")
        return scenario

    def _times(self, ours: Job, theirs: Job) -> str:
        cpu = f" (CPU {ours.cpu_seconds:.2f} s and {theirs.cpu_seconds:.2f} s)" * self._options.cpu
        return f"{ours.seconds:.2f} s against {theirs.seconds:.2f} s{cpu}"


def _speedup(ours: Job, theirs: Job) -> str:
    return f"{theirs.seconds / ours.seconds:.2f}x"


def _gap(ours: Run, theirs: Run) -> str:
    return f"infections differ by {abs(ours.infections / theirs.infections - 1):.0e}"


def main() -> None:
    rows: dict[str, Callable[[Table], Rows]] = {
        name: method for name, method in vars(Table).items() if not name.startswith("_")
    }
    peers = (SHARED / "peers" / "half_plane.edp", Path(__file__).with_name("half_plane.edp"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=list(rows), default=list(rows), help="default: all")
    parser.add_argument("--quick", action="store_true", help="coarse meshes, on which start-up dominates")
    parser.add_argument("--cpu", action="store_true", help="show CPU time too, for a busy machine")
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of the real maps")
    parser.add_argument(
        "--peer", type=Path, default=next(filter(Path.exists, peers)), help="FreeFEM's script"
    )
    options = parser.parse_args()
    print("| Measure | Figure | From |\n|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        table = Table(options, Path(scratch))
        for name in options.rows:
            try:
                for row in rows[name](table):
                    print(f"| {' | '.join(row)} |", flush=True)
            except Skipped as reason:
                print(f"| {name} | skipped | {reason} |", flush=True)


if __name__ == "__main__":
    main()
