"""Messages, reductions and iterations in one time step on 2 to 16 ranks, and what they imply for 1,000.

Ranks may outnumber cores, so nothing is timed. Each rank keeps the same number of unknowns, and the
mesh keeps its size, so the domain grows with the ranks.
"""

import argparse
import gc
import json
import math
import sys
from typing import Any

from _jobs import launch

SIZE = 0.35
STEP = 0.5  # that of the half-plane
FAST = 100  # a factor on both diffusions, which makes a step reach across several ranks
PATIENT = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "30",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
COLUMNS = {
    "unknowns": "Unknowns",
    "border": "Largest border",
    "iterations": "Iterations a solve",
    "messages": "Messages a step",
    "bytes": "Bytes a step",
    "reductions": "Reductions a step",
    "fast": f"Iterations at {FAST} times the diffusion",
}
LATENCY, BANDWIDTH, RANKS = 2e-6, 1e9, 1000  # assumed: seconds a message, bytes a second


def note_collectives(calls: list[str]) -> None:
    """Make fem_epi's objects note each collective call through mpi4py, which PETSc's log does not see."""
    from mpi4py import MPI

    def noted(name: str) -> Any:
        def method(self: Any, *arguments: Any, **options: Any) -> Any:
            calls.append(name)
            return getattr(MPI.Intracomm, name)(self, *arguments, **options)

        return method

    methods = {name: noted(name) for name in ("allreduce", "Allreduce", "allgather", "bcast", "gather")}
    noting = type("Noting", (MPI.Intracomm,), methods)
    for owner in gc.get_objects():
        if str(type(owner).__module__).startswith("fem_epi."):
            for name, value in list(getattr(owner, "__dict__", {}).items()):
                if isinstance(value, MPI.Intracomm) and value.size > 1:
                    vars(owner)[name] = noting(value)


def measure(unknowns: int) -> None:
    """On each rank of a job. The counts are those of the busiest rank."""
    from mpi4py import MPI

    counts = step_counts(unknowns, 1) | {"fast": step_counts(unknowns, FAST)["iterations"]}
    if everyone := MPI.COMM_WORLD.gather(counts):
        print(json.dumps({name: max(own[name] for own in everyone) for name in counts}))


def step_counts(unknowns: int, factor: float) -> dict[str, float]:
    """This rank's counts in the second step of a run, with all its observers."""
    from petsc4py import PETSc

    import fem_epi as fe

    PETSc.Log.begin()
    event, marks, calls = PETSc.Log.Event(f"step {factor}"), list[int](), list[str]()

    def mark(_: float) -> None:
        sums = sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in ("VecNorm", "VecMDot"))
        marks.append(len(calls) + sums)
        if len(marks) == 1:
            note_collectives(calls)
            event.begin()
        elif len(marks) == 2:
            event.end()

    height = SIZE * math.sqrt(unknowns / 14)
    domain = fe.half_plane((0, 2 * height), height, size=SIZE)
    movement = {"diffusion": factor, "road_diffusion": 20 * factor, "road_entry": 1, "road_exit": 1}
    model, start = fe.SIRT(transmission=2, recovery=1, **movement), fe.Initial(S=1, I="0.01*(2 + cos(x*y))")
    quiet, solver = fe.Output(times=[]), fe.Solver(step=STEP)
    result = fe.simulate(model, domain, start, 3 * STEP, solver=solver, output=quiet, on_step=mark)
    interface, logged = result.step_control.problem.groups[0].solver.interface, event.getPerfInfo()
    return {
        "unknowns": result.summary["unknowns"],
        "border": len(interface.border),
        "iterations": round(interface.iterations / (3 * 5 + 1), 1),  # one solve checks the factors
        # PETSc halves what a rank sends and receives.
        "messages": round(logged["numMessages"]),
        "bytes": round(logged["messageLength"]),
        "reductions": marks[1] - marks[0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="up to 4 ranks, with few unknowns")
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure)
    share = 2000 if options.quick else 10_000
    print(f"| Ranks | {' | '.join(COLUMNS.values())} |\n|{'---|' * (len(COLUMNS) + 1)}")
    for ranks in (2, 4) if options.quick else (2, 4, 8, 16):
        job = launch(sys.executable, __file__, "--measure", share * ranks, ranks=ranks, variables=PATIENT)
        counts = json.loads(next(line for line in job.printed.splitlines() if line.startswith("{")))
        print(f"| {ranks} | {' | '.join(f'{counts[name]:,g}' for name in COLUMNS)} |", flush=True)
    # The last row has ranks with neighbours all round, as nearly all of a thousand have.
    neighbours = counts["messages"] * LATENCY + counts["bytes"] / BANDWIDTH
    reductions = counts["reductions"] * 2 * math.log2(RANKS) * LATENCY
    print(
        f"A model, not a measurement: with the last row's counts, {LATENCY * 1e6:g} microseconds a message "
        f"and {BANDWIDTH / 1e9:g} GB/s, a step on {RANKS:,} ranks waits {neighbours * 1e3:.1f} ms for "
        f"neighbours and {reductions * 1e3:.1f} ms for reductions."
    )
    return None


if __name__ == "__main__":
    main()
