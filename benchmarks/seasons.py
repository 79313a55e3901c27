"""What a seasonal analysis costs, in simulated periods of the same model on the same mesh.

The medium is a 2-D cell with a latent period and a season that differs from place to place. Meshing and
compiling are left out. Times are CPU time on one rank.
"""

import argparse
import time
import warnings
from collections.abc import Callable

from mpi4py import MPI

import fem_epi as fe
from fem_epi.analysis.result import Answers
from fem_epi.analysis.seasons.floquet import SeasonalGrowth
from fem_epi.analysis.speeds import speeds_of
from fem_epi.analysis.threshold import threshold
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

PERIOD, PERIODS_RUN = 8, 3
MODEL = fe.Compartments(
    compartments={"S": fe.Compartment(), "E": fe.Compartment(0.5), "I": fe.Compartment(0.5)},
    infected=["E", "I"],
    transitions=[
        fe.Transition("S", "E", f"(2 + cos(pi*y/5))*(1 + 0.9*cos(2*pi*(t/{PERIOD} - x/10)))*S*I"),
        fe.Transition("E", "I", "0.7*E"),
        fe.Transition("I", None, "I"),
    ],
)
START = fe.Initial(S=1, I=1e-9)


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    before = time.process_time()
    return work(), time.process_time() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a coarse mesh")
    size = 2 if parser.parse_args().quick else 0.5
    warnings.simplefilter("ignore", fe.ResultWarning)
    cell = fe.periodic_cell(x=(0, 10), y=(0, 10), size=size, comm=MPI.COMM_SELF)
    fe.simulate(MODEL, cell, START, 0.01)
    period = timed(lambda: fe.simulate(MODEL, cell, START, PERIODS_RUN * PERIOD))[1] / PERIODS_RUN
    system, answers = System(Problem(MODEL, cell, START)), Answers()
    print(f"{system.node_count:,} nodes; a simulated period takes {period:.3g} s")

    problems, cost = timed(lambda: threshold(system, answers, PERIOD, roads=True, by_piece=False))
    growth = problems.whole
    assert isinstance(growth, SeasonalGrowth)
    maps = growth.period_map.applications
    print(
        f"R0 = {answers.R0:.5g} and growth rate = {answers.growth_rate:.5g}: "
        f"{maps} period maps, at the cost of {cost / period:.0f} simulated periods"
    )
    speed, cost = timed(lambda: speeds_of(growth).front(0))
    maps = growth.period_map.applications - maps
    print(
        f"Front speed = {speed:.5g}: {maps} period maps, at the cost of {cost / period:.0f} simulated periods"
    )


if __name__ == "__main__":
    main()
