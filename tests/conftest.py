"""Settings and fixtures for the whole suite."""

import gc
import os
import shutil
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from mpi4py import MPI

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spare the garbage collector the modules and the collected tests."""
    gc.freeze()


def pytest_runtest_logreport(report):
    """The other ranks would wait for ever for one whose test has failed."""
    if report.failed and MPI.COMM_WORLD.size > 1:
        os.write(2, f"\nFAILED {report.nodeid}\n{report.longreprtext}\n".encode())
        time.sleep(1)  # for the launcher to pass that on
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm):
    """A scratch folder that is the same on every rank."""
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
