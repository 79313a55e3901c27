"""The speed of a front in a 2-D periodic medium: by eigenvalues, and by simulating the front.

Each method takes the first of its ever finer set-ups that comes within 0.1% of Fourier collocation, and
only that one is timed. Meshing and compiling are left out. Times are CPU time on one rank.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable

from mpi4py import MPI

import fem_epi as fe
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.speeds import speeds_of
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

MODEL = fe.SIR(
    transmission="1.5 + 1.2*cos(2*pi*x)",
    recovery="1 + 0.5*cos(2*pi*(x + y))",
    diffusion="0.03 + 0.015*cos(2*pi*x)",
)
EXACT = 0.254369059035
LEAST_GAIN, MOST_GROWTH = 100, 15

type Method = Callable[[], float]


def seconds(work: Callable[[], object]) -> float:
    """The least of a few tries, unless one takes long."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 2:
        before = time.process_time()
        work()
        times.append(time.process_time() - before)
    return min(times)


def cell(size: float) -> fe.Domain:
    return fe.periodic_cell(x=(0, 1), y=(0, 1), size=size, comm=MPI.COMM_SELF)


def by_eigenvalues(size: float) -> Method:
    domain = cell(size)

    def speed() -> float:
        system = System(Problem(MODEL, domain, fe.Initial(S=1)))
        return speeds_of(Growth(Linearised(system, system.start))).front(0)

    return speed


def by_simulation(size: float, cells: int) -> Method:
    domain = fe.periodic_cell(x=(0, cells), y=(0, 1), periodic=["y"], size=size, comm=MPI.COMM_SELF)
    start, end = fe.Initial(S=1, I="0.01*max(0, 1 - x)"), 0.9 * cells / EXACT
    return lambda: fe.front_speed(fe.simulate(MODEL, domain, start, end), (0, 0.5)).speed


def cheapest(name: str, methods: Iterable[tuple[str, Method]], tolerance: float) -> float:
    """The time of the first method that is accurate enough, or else of the last."""
    for setup, method in methods:  # noqa: B007
        if (error := abs(method() / EXACT - 1)) < tolerance:
            break
    cost = seconds(method)
    print(f"{name}, {setup}: an error of {error:.3%} in {cost:.3g} s")
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="ask for 3%% only")
    tolerance = 0.03 if parser.parse_args().quick else 0.001
    warnings.simplefilter("ignore", fe.ResultWarning)
    sizes = [0.25, 0.2, 0.15, 0.125, 0.1, 0.08]
    runs = [(0.15, 15), (0.125, 25), (0.1, 40), (0.08, 40), (0.0625, 40)]
    solved = cheapest("Eigenvalues", ((f"size {s}", by_eigenvalues(s)) for s in sizes), tolerance)
    stepped = cheapest(
        "Simulation", ((f"size {s}, {n} cells", by_simulation(s, n)) for s, n in runs), tolerance
    )
    print(f"Eigenvalues are {stepped / solved:.0f} times faster (expected at 0.1%: at least {LEAST_GAIN})")

    domain = cell(0.1)
    one, many = (
        seconds(lambda angles=angles: fe.analyse(MODEL, domain, fe.Initial(S=1), angles=angles))
        for angles in ([0], range(0, 360, 10))
    )
    print(f"A whole analysis, with R0 and the final state, is {stepped / one:.0f} times faster")
    print(f"With 36 directions it costs {many / one:.1f} times as much (limit: {MOST_GROWTH})")


if __name__ == "__main__":
    main()
