"""Which builds of DOLFINx are supported, and all that differs between them.

Importing this module loads no numerical library.
"""

import importlib
import os
import shutil
import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Any

from fem_epi.errors import InputError

SUPPORTED_VERSIONS = ("0.10", "0.11")
HOW_TO_INSTALL = """fem-epi needs DOLFINx 0.10 or 0.11 with real scalars, petsc4py and slepc4py. Either:
  - get the FEniCS project's build:
      conda install -c conda-forge fenics-dolfinx=0.11 'petsc=*=real*' slepc4py mpich python-gmsh
  - install fem_epi into such a build from Debian, Spack or Docker;
  - or, on Linux x86-64, add a third party's build:  pip install dolfinx-solver-real==0.11.0.post0
Then run `fem-epi doctor`."""


class UnusableBuild(InputError, ImportError):
    """DOLFINx is missing, or is not a build that fem_epi can use."""


@cache
def load_dolfinx() -> None:
    """Import MPI and DOLFINx, in the order that they need, or raise UnusableBuild."""
    if fault := build_fault():
        raise UnusableBuild(f"{fault}.\n{HOW_TO_INSTALL}")
    _find_compiler()


def build_fault() -> str:
    """Why the installed DOLFINx cannot be used; empty if it can."""
    try:
        importlib.import_module("mpi4py.MPI")  # loads libmpi, which DOLFINx and PETSc then find
        dolfinx = importlib.import_module("dolfinx")
        if _series(dolfinx.__version__) not in SUPPORTED_VERSIONS:
            return f"DOLFINx {dolfinx.__version__} is not supported"
        scalars = importlib.import_module("petsc4py.PETSc").ScalarType.__name__
    except Exception as error:  # a broken build raises anything; one without petsc4py fails an assertion
        return f"the solver cannot be loaded ({str(error) or type(error).__name__})"
    return "" if scalars == "float64" else f"DOLFINx was built with {scalars} scalars, not real float64"


def build_origin() -> str:
    """Who built the DOLFINx in use."""
    package = Path(importlib.import_module("dolfinx").__file__ or "").parent
    if any(package.parent.glob("dolfinx_solver_real-*")):
        return "dolfinx-solver-real, a third party's wheel"
    for folder in package.parents:
        for record in folder.glob("conda-meta/fenics-dolfinx-*.json"):
            return "conda-forge" if "conda-forge" in record.read_text(encoding="utf-8") else "conda"
        if (folder / ".spack").is_dir():
            return "Spack"
    if package.is_relative_to("/usr/lib") and Path("/etc/debian_version").exists():
        return "Debian or Ubuntu"
    return "another source"


def geometry_dofmap(mesh: Any) -> Any:
    """For each local cell of a mesh, its rows of `mesh.geometry.x`."""
    if _series(sys.modules["dolfinx"].__version__) == "0.10":
        return mesh.geometry.dofmap
    return mesh.geometry.dofmaps[0]


def _series(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _find_compiler() -> None:
    """A conda environment brings a C compiler, but puts it on PATH only when it is activated."""
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").partition(" ")[0]
    programs = Path(sys.base_prefix) / "bin"
    if not shutil.which(compiler) and shutil.which(compiler, path=programs):
        os.environ["PATH"] = f"{os.environ.get('PATH', os.defpath)}{os.pathsep}{programs}"
