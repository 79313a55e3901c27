"""Iterations and communicated volume of one solve on 1 to 16 ranks, and a model for 1,000.

Ranks may outnumber cores, so nothing is timed. Each rank keeps the same number of unknowns, and the
mesh keeps its size, so the domain grows with the ranks.
"""

import argparse
import json
import math
import sys
from typing import Any

from _jobs import launch

SIZE = 0.42  # that of the half-plane at half a million unknowns
SHIFT = 8.0  # that of its step


def received(interface: Any, iterations: int) -> int:
    """Bytes that reach this rank in a solve, counted from the rows that it needs and does not own."""
    if not interface.count:
        return 0
    matrix, _ = interface.ksp.getOperators()
    (overlapping,) = interface.ksp.getPC().getASMSubKSP()
    low, high = matrix.getOwnershipRange()
    columns = set(matrix.getValuesCSR()[1].tolist())
    product = sum(not low <= column < high for column in columns)
    overlap = overlapping.getOperators()[0].getSize()[0] - (high - low)
    return 8 * (2 * len(interface.border) + iterations * product + (iterations + 1) * overlap)


def measure(unknowns: int) -> None:
    """On each rank of a job."""
    import numpy as np

    import fem_epi as fe

    model = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=20, road_entry=1, road_exit=1)
    from fem_epi.solvers.implicit import ImplicitMovement
    from fem_epi.solvers.shifted import Substructured
    from fem_epi.system.problem import Problem
    from fem_epi.system.system import System

    height = SIZE * math.sqrt(unknowns / 14)
    system = System(Problem(model, fe.half_plane((0, 2 * height), height, size=SIZE), fe.Initial(S=1)))
    implicit = ImplicitMovement(system, ("I", "T"))
    given = np.random.default_rng(1).uniform(size=(1, len(system.movement.mass(("I", "T")))))
    implicit.solve(0.0, SHIFT, given, given.copy())
    assert isinstance(implicit.solver, Substructured)
    interface, before = implicit.solver.interface, implicit.solver.iterations
    implicit.solve(0.0, SHIFT, given, given.copy())
    iterations = interface.iterations - before
    facts = system.comm.gather((len(interface.border), received(interface, iterations)))
    if facts:
        borders, volumes = np.transpose(facts).tolist()
        print(json.dumps([system.node_count, interface.count, max(borders), iterations, max(volumes)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="up to 4 ranks, with few unknowns")
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure)
    each = 3000 if options.quick else 20_000
    print("ranks  unknowns  interface  largest border  iterations  most bytes received by a rank")
    for ranks in (1, 2, 4) if options.quick else (1, 2, 4, 8, 16):
        printed = launch(sys.executable, __file__, "--measure", each * ranks, ranks=ranks).printed
        unknowns, interface, border, iterations, volume = json.loads(printed.splitlines()[-1])
        print(f"{ranks:5} {unknowns:9,} {interface:10,} {border:15,} {iterations:11} {volume:15,}")
    # The last row has ranks with neighbours all round, as nearly all of a thousand have.
    sums = 2 * iterations + 2
    seconds = volume / 1e9 + (sums * math.log2(1000) + (3 * iterations + 4) * 6) * 2e-6
    print(
        f"A model, not a measurement: 1,000 ranks of {each:,} unknowns take the last row's {iterations} "
        f"iterations and {volume:,} bytes a solve. With {sums} global sums, 6 neighbours, 2 microseconds "
        f"a message and 1 GB/s, a solve communicates for {seconds * 1e3:.1f} ms."
    )
    return None


if __name__ == "__main__":
    main()
