"""What is settled before the numerical libraries load: threads, the MPI launcher and the installation."""

import gc
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from fem_epi.builds import load_dolfinx
from fem_epi.errors import InputError

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
# Slurm comes last, as an mpiexec inside a job uses srun to start its own helpers.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("An MPICH or Intel mpiexec", "PMI_SIZE", "PMI_RANK"),
    ("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def limit_threads() -> None:
    """Give each rank one thread, unless the user has chosen a number."""
    for name in _THREADS:
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))


def launched_rank() -> int:
    """This process's rank according to whatever started it."""
    return _launcher()[2]


def complain_before_mpi(message: str) -> None:
    """Print an error once among processes that cannot talk to each other."""
    if launched_rank() == 0:
        print(f"error: {message}", file=sys.stderr)
    else:
        time.sleep(1)  # a launcher kills the rest as soon as one process fails


def load_solver() -> None:
    """Start MPI and import DOLFINx, or raise an InputError that says what is amiss."""
    # These imports make many objects and no garbage, so collecting would only slow the start and the exit.
    gc.disable()
    try:
        with suppress(ImportError, OSError, RuntimeError):  # load_dolfinx meets it again, and explains
            _start_mpi()
        load_dolfinx()
    finally:
        gc.freeze()
        gc.enable()


def _launcher() -> tuple[str, int, int]:
    if not os.environ.get("FEM_EPI_SEPARATE_RUNS"):
        for name, *variables in _LAUNCHERS:
            size, rank = (os.environ.get(variable, "0") for variable in variables)
            if size.isdecimal() and rank.isdecimal() and int(size):
                return name, int(size), int(rank)
    return "", 1, 0


def _start_mpi() -> None:
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    (name, size, _), vendor = _launcher(), MPI.get_vendor()[0]
    own = Path(sys.executable).with_name("mpiexec")
    cure = f"Launch with {own if own.exists() else f'the mpiexec of {vendor}'}."
    # Under this launcher MPICH aborts while it starts, so it cannot be asked for its size.
    if name.startswith("Open MPI") and vendor != "Open MPI":
        raise InputError(f"{name} cannot start DOLFINx, which was built with {vendor}. {cure}")
    if not MPI.Is_initialized():
        MPI.Init_thread()
    if MPI.COMM_WORLD.size == 1 < size:
        raise InputError(
            f"{name} started {size} processes, but DOLFINx's MPI ({vendor}) did not join them, so each "
            f"would do the whole job and write the same files. {cure} "
            "If separate runs are what you want, set FEM_EPI_SEPARATE_RUNS=1."
        )
