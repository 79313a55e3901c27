"""The commands that solve: read the scenario, guard the folder, call the library, print the answer."""

import shlex
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import fem_epi as fe
from fem_epi.cli import summaries
from fem_epi.cli.failure import report_failure
from fem_epi.cli.folder import Folder
from fem_epi.cli.progress import progress
from fem_epi.cli.status import DONE, STOPPED
from fem_epi.errors import READ, listening, recorded_warnings, silenced
from fem_epi.parallel import Comm, on_root, together
from fem_epi.scenario.document import read_document
from fem_epi.scenario.record import fitted_document, write_scenario
from fem_epi.scenario.scenario import Scenario, build_scenario


@dataclass(frozen=True)
class Job:
    """One command on one scenario."""

    options: Namespace
    scenario: Scenario
    folder: Path
    resuming: bool
    comm: Comm

    @property
    def talks(self) -> bool:
        return self.comm.rank == 0 and not self.options.quiet

    def say(self, text: str) -> None:
        if self.talks:
            print(text, flush=True)


def execute(options: Namespace) -> int:
    """Collective. Carry out a command, and return its exit status."""
    comm = MPI.COMM_WORLD
    for_failures = comm.Dup()

    def print_warning(text: str) -> None:
        if text.startswith(READ):
            if comm.rank == 0 and not options.quiet:
                print(text, flush=True)
        elif comm.rank == 0:
            print(f"warning: {text}", file=sys.stderr, flush=True)

    try:
        with listening(print_warning), recorded_warnings():
            return _carry_out(options, comm)
    except (Exception, KeyboardInterrupt) as error:
        return report_failure(error, options.scenario, for_failures)
    finally:
        for_failures.Free()


def _carry_out(options: Namespace, comm: Comm) -> int:
    document = on_root(comm, lambda: read_document(options.scenario, options.set))
    with together(comm):
        scenario = build_scenario(document, options.command, comm)
    folder = Folder(options.output or _default_folder(options), options.command, scenario.document, comm)
    with folder.claimed(force=options.force, resume=options.resume) as resuming:
        job = Job(options, scenario, folder.path, resuming, comm)
        status = _COMMANDS[options.command](job)
    job.say(f"Results are in {folder.path}")
    return status


def _default_folder(options: Namespace) -> Path:
    path = options.scenario.absolute()
    name = path.parent.name if path.stem == "scenario" else path.stem
    return Path("results", f"{name}-{options.command}")


def _run(job: Job) -> int:
    scenario, options = job.scenario, job.options
    limit = options.max_walltime and max(options.max_walltime - (time.monotonic() - options.started), 1e-3)
    with progress(scenario.duration, shown=job.talks) as advance:
        result = fe.simulate(
            scenario.model,
            scenario.domain,
            scenario.initial,
            scenario.duration,
            **scenario.shared_arguments,
            output=scenario.output,
            folder=job.folder,
            resume=job.resuming,
            max_walltime=limit,
            on_step=advance,
        )
    if result.stopped is None:
        job.say(summaries.of_run(result))
        if "analysis" in scenario.document and not options.quiet:
            _say_speeds(job, result)
        return DONE
    if job.comm.rank == 0:
        settings = [word for setting in options.set for word in ("--set", setting)]
        again = shlex.join(["fem-epi", "run", str(options.scenario), "-o", str(job.folder), *settings])
        print(f"Stopped early ({result.stopped}). Continue with:\n    {again} --resume", file=sys.stderr)
    return STOPPED


def _say_speeds(job: Job, result: Any) -> None:
    from fem_epi.analysis.fronts import front_lines

    scenario, caveats = job.scenario, list[str]()
    # These warnings are about the measurement, so they go beside it and not among the run's.
    with silenced(), recorded_warnings(caveats):
        angles, period = scenario.analysis.get("angles", [0]), scenario.analysis.get("period")
        lines = front_lines(result, scenario.domain, scenario.initial, angles, period)
    for line in dict.fromkeys(lines + caveats):
        job.say(line)


def _mesh(job: Job) -> int:
    solver, pictures = job.scenario.solver, job.scenario.output.pictures
    facts = fe.write_mesh(
        job.scenario.domain,
        job.folder,
        max_unknowns=solver.max_unknowns,
        degree=solver.degree,
        pictures=pictures,
        gis=job.scenario.output.gis,
        regions=job.scenario.output.regions,
    )
    job.say(summaries.of_mesh(facts))
    return DONE


def _analyse(job: Job) -> int:
    scenario = job.scenario
    analysis = fe.analyse(
        scenario.model,
        scenario.domain,
        scenario.initial,
        **scenario.analysis,
        probes=scenario.output.probes,
        regions=scenario.output.regions,
        **scenario.shared_arguments,
        folder=job.folder,
        pictures=scenario.output.pictures,
        maps=scenario.output.maps,
        gis=scenario.output.gis,
    )
    job.say(str(analysis))
    return DONE


def _fit(job: Job) -> int:
    scenario = job.scenario

    def keep(best: Any) -> None:
        values = {path: estimate.value for path, estimate in best.parameters.items()}
        document = fitted_document(scenario.document, values, float(best.times[-1]))
        on_root(
            job.comm, lambda: write_scenario(job.folder / "fitted.toml", document, "The fitted scenario.")
        )

    fit = fe.fit(
        scenario.model,
        scenario.domain,
        scenario.initial,
        **scenario.fit,
        regions=scenario.output.regions,
        **scenario.shared_arguments,
        folder=job.folder,
        pictures=scenario.output.pictures,
        maps=scenario.output.maps,
        gis=scenario.output.gis,
        on_progress=lambda text: print(text, file=sys.stderr, flush=True) if job.talks else None,
        on_best=keep,
    )
    job.say(str(fit))
    if fit.stopped and job.comm.rank == 0:
        print(f"Stopped early ({fit.stopped}). To go on, fit {job.folder / 'fitted.toml'}.", file=sys.stderr)
    return STOPPED if fit.stopped else DONE


def _sensitivity(job: Job) -> int:
    scenario = job.scenario
    with progress(1.0, shown=job.talks, timed=False) as advance:
        result = fe.sensitivity(
            scenario.model,
            scenario.domain,
            scenario.initial,
            scenario.duration,
            **scenario.sensitivity,
            **scenario.shared_arguments,
            output=scenario.output,
            folder=job.folder,
            on_progress=advance,
        )
    job.say(str(result))
    return DONE


_COMMANDS: dict[str, Callable[[Job], int]] = {
    "sensitivity": _sensitivity,
    "run": _run,
    "mesh": _mesh,
    "analyse": _analyse,
    "fit": _fit,
}
