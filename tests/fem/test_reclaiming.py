import gc
from contextlib import suppress

from mpi4py import MPI

import pytest
from islands import islands
from junctions import START, sirt, town
from petsc4py import PETSc

import fem_epi as fe

pytestmark = [
    pytest.mark.parallel,
    pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="counts up to MPICH's limit"),
]
SIR = fe.SIR(transmission=2, recovery=1, diffusion=1)
KERNEL = fe.KernelSIR(transmission=2, recovery=1, kernel=fe.Kernel("tophat", 0.5))
SEED = fe.Initial(S=1, I="0.01*(x < 0.5)")


def spare_communicators():
    copies = []
    with suppress(MPI.Exception):
        while True:
            copies.append(MPI.COMM_SELF.Dup())
    for copy in copies:
        copy.Free()
    return len(copies)


def spare_after_collecting():
    for _ in range(2):
        gc.collect()
        PETSc.garbage_cleanup()
    return spare_communicators()


def test_runs_and_analyses_give_back_their_communicators(comm):
    mesh = islands(comm, 2).mesh

    def work():
        fe.simulate(sirt(), town(3), START, 0.1)
        fe.analyse(sirt(), town(3), START)
        fe.analyse(KERNEL, fe.Domain(mesh), SEED)

    work()
    before = spare_after_collecting()
    work()
    assert spare_after_collecting() >= before


def test_a_sweep_need_not_wait_for_pythons_collector():
    before = spare_after_collecting()
    gc.disable()
    try:
        taken = []
        for _ in range(24):
            fe.simulate(SIR, fe.box((0, 2), size=0.5), SEED, 0.01)
            taken.append(before - spare_communicators())
    finally:
        gc.enable()
    assert max(taken[12:]) <= 13 * taken[0]
    assert min(taken[12:]) <= 3 * taken[0]
