"""Gmsh in a child process, with a time limit."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.domains import gmsh_worker
from fem_epi.errors import InputError

WORKER = Path(gmsh_worker.__file__)
# A Gmsh that was built with MPI would take these for its own, and try to join the parent's job.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_")
# Gmsh chases pointers through millions of small objects, which is quicker on huge pages.
_MALLOC = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


class GmshFailure(Exception):
    """Gmsh gave no sound mesh. The text says how it failed."""


def run_gmsh(job: dict[str, Any], seconds: float) -> dict[str, Any]:
    """The arrays that the worker saves for this job."""
    environment = {
        name: text for name, text in os.environ.items() if not name.startswith(_LAUNCHER_VARIABLES)
    }
    with tempfile.TemporaryDirectory(prefix="fem_epi-") as name:
        folder = Path(name)
        (folder / "job.pickle").write_bytes(pickle.dumps(job))
        try:
            done = subprocess.run(
                [sys.executable, "-P", WORKER, folder],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=_MALLOC | environment | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=seconds,
                text=True,
                errors="replace",
            )
        except subprocess.TimeoutExpired:
            raise GmshFailure(f"it was stopped after {seconds:.0f} s") from None
        last_words = done.stdout.strip().rpartition("\n")[2].removeprefix("Exception: ")
        if done.returncode == gmsh_worker.CANNOT_LOAD:
            raise InputError(
                f"Gmsh cannot be loaded ({last_words}). Run `pip install gmsh`, and add the system libraries "
                "that it needs: `apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 "
                "libgomp1`, or `dnf install mesa-libGLU libXcursor libXft libXinerama libgomp`."
            )
        if done.returncode < 0:
            raise GmshFailure(f"signal {-done.returncode} ended it; it may have run out of memory")
        if done.returncode:
            raise GmshFailure(last_words)
        with np.load(folder / "mesh.npz") as arrays:
            return dict(arrays)
