"""The cost of a kernel whose scale is ten mesh sizes, on a square of unstructured triangles.

One application is set against one solve with the factorised matrix of the diffusive model on the same
mesh, and against an application on a tenth of the nodes. Times are CPU time on one rank.
"""

import argparse
import math
import resource
import sys
import time
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

import fem_epi as fe
from fem_epi.domains.domain import NODES_PER_TRIANGLE
from fem_epi.fem.nodes import Nodes
from fem_epi.kernels.contact import Contact

SCALE = 10
MOST_SOLVES = {"gaussian": 10, "laplace": 30}
MOST_GROWTH = 15
MOST_GIGABYTES = 2


def square(count: int, degree: int) -> Nodes:
    side = math.sqrt(count / NODES_PER_TRIANGLE[degree] * math.sqrt(3) / 4)
    return Nodes(fe.box((0, side), (0, side), size=1, comm=MPI.COMM_SELF), degree)


def seconds(work: Callable[[], object]) -> float:
    """The median of several calls."""
    times = []
    for _ in range(15):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def application(shape: str, nodes: Nodes) -> float:
    contact, values = Contact(fe.Kernel(shape, SCALE), nodes), np.random.default_rng(0).random(nodes.size)
    return seconds(lambda: contact.apply(values))


def diffusive_solve(nodes: Nodes) -> float:
    u, v = ufl.TrialFunction(nodes.space), ufl.TestFunction(nodes.space)
    matrix = assemble_matrix(fem.form(u * v * nodes.measure + ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx))
    matrix.assemble()
    factors = PETSc.PC().create(nodes.comm)
    factors.setOperators(matrix)
    factors.setType("cholesky")
    factors.setFactorOrdering("metisnd")
    factors.setUp()
    solution, load = matrix.createVecs()
    load.set(1)
    return seconds(lambda: factors.apply(load, solution))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a twentieth of the nodes")
    count = 10_000 if parser.parse_args().quick else 200_000
    for degree in (2, 1):
        small, large = square(count // 10, degree), square(count, degree)
        costs = {shape: (application(shape, small), application(shape, large)) for shape in MOST_SOLVES}
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        solve = diffusive_solve(large)
        print(f"Degree {degree}, {large.count:,} nodes")
        print(f"  peak memory of the process so far: {peak:.2f} GB (limit: {MOST_GIGABYTES})")
        for shape, (fewer, full) in costs.items():
            growth = full / fewer * 10 * small.count / large.count
            print(f"  {shape}: one application is {full / solve:.1f} solves (at most {MOST_SOLVES[shape]})")
            print(f"  {shape}: ten times the nodes cost {growth:.1f} times as much (at most {MOST_GROWTH})")


if __name__ == "__main__":
    main()
