"""The versions of the software behind a result."""

import platform
import sys
from pathlib import Path

from mpi4py import MPI

from petsc4py import PETSc

from fem_epi.builds import build_origin
from fem_epi.version import VERSION

_LIBRARIES = ("dolfinx", "basix", "ufl", "ffcx", "petsc4py", "slepc4py", "mpi4py", "numpy", "scipy", "gmsh")
_GIS_LIBRARIES = ("shapely", "pyproj", "pyogrio", "rasterio", "meshio", "matplotlib")


def versions() -> dict[str, str]:
    """By name, the versions of the libraries that are installed, and who built DOLFINx."""
    installed = {
        "fem_epi": VERSION,
        "python": platform.python_version(),
        "build": build_origin(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().strip("\0").partition("\n")[0].split()),
    }
    # Folder names give the versions in a millisecond; importlib.metadata takes a tenth of a second.
    for place in reversed(sys.path):
        for entry in Path(place).glob("*.dist-info"):
            name, _, version = entry.stem.partition("-")
            if name.lower() in _LIBRARIES + _GIS_LIBRARIES:
                installed[name.lower()] = version
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    return installed | {name: str(version) for name, version in loaded.items() if version}
