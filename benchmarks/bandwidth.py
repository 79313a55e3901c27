"""How far a time step stands from the speed at which one core can read memory.

The bytes are the least that the method must move: each solve reads the factor twice, each stage sums the
stages before it and writes its own, and a step multiplies by the matrix once. Times are CPU time.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

import fem_epi as fe
from fem_epi.solvers.step_control import StepControl
from fem_epi.solvers.tableau import GAMMA, STAGES
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

STEP = 0.5


def quickest(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(5):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a mesh that fits in the processor's cache")
    domain = fe.half_plane((0, 160), 80, size=1.4 if parser.parse_args().quick else 0.35)
    model = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=20, road_entry=1, road_exit=1)
    system = System(Problem(model, domain, fe.Initial(S=1, I=1e-9), fe.Solver(step=STEP)))
    control = StepControl(system, system.start)
    control.advance(100 * STEP)
    (group,), moving = control.problem.groups, control.problem.moving
    size, rows = control.ts.getSolution().getLocalSize(), np.ones((1, moving))
    solve_bytes = 8 * 2 * (group.solver.entries + moving)
    rows_moved = sum(range(STAGES)) + 2 * STAGES - 1  # of rates: read in sums, and written
    stage_bytes = 8 * (rows_moved * (size + moving) + 3 * STAGES * size)
    matrix_bytes = 12 * system.movement.matrix(0.0, group.names).getInfo()["nz_used"]
    stream = np.ones(50_000_000)
    bandwidth = stream.nbytes / quickest(stream.max)
    print(f"{system.node_count:,} unknowns; one core reads {bandwidth / 1e9:.1f} GB/s")
    parts = {
        "A solve": (solve_bytes, lambda: group.solve(0.0, 1 / (GAMMA * STEP), rows, np.empty_like(rows))),
        "A step": (
            (STAGES - 1) * solve_bytes + stage_bytes + matrix_bytes,
            lambda: control.advance(100 * STEP),
        ),
    }
    for name, (moved, work) in parts.items():
        seconds = quickest(work)
        print(
            f"{name} must move {moved / system.node_count:,.0f} B an unknown, "
            f"and takes {seconds * 1e3:.1f} ms: {moved / seconds / 1e9:.1f} GB/s, "
            f"or {moved / seconds / bandwidth:.0%} of that"
        )


if __name__ == "__main__":
    main()
