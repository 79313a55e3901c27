"""`fem-epi doctor`: try each thing that a run needs, and say how to mend what fails.

Every trial runs in a process of its own, as a broken library may crash or hang instead of raising.
"""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from fem_epi.builds import HOW_TO_INSTALL
from fem_epi.cli.launch import launched_rank, limit_threads
from fem_epi.version import VERSION

SECONDS = 120
LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_COMM_", "HYDRA_", "HYDI_")
LAUNCH_SETTINGS = {
    "MPIEXEC_TIMEOUT": "60",  # so that the launcher itself ends ranks that hang
    # Open MPI 4 and 5 refuse two ranks on one core without these.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # They refuse root too, who builds containers. The trials write only to the cache.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


@dataclass(frozen=True)
class Trial:
    """Python code that prints what it found, and fails if that will not do."""

    name: str
    code: str
    cure: str
    needs: str = ""  # a trial that must have passed
    ranks: int = 1


TRIALS = (
    Trial(
        "MPI",
        "from mpi4py import MPI; name, version = MPI.get_vendor(); print(name, '.'.join(map(str, version)))",
        HOW_TO_INSTALL,
    ),
    Trial(
        "PETSc",
        """
import numpy
from mpi4py import MPI
from petsc4py import PETSc
if PETSc.ScalarType is not numpy.float64:
    raise SystemExit(f"its scalars are {PETSc.ScalarType.__name__}, not float64")
print(".".join(map(str, PETSc.Sys.getVersion())), f"with {numpy.iinfo(PETSc.IntType).bits}-bit integers")
""",
        "Use a build with real scalars, on the MPI named above. If PyPI's petsc4py lies beside "
        "dolfinx-solver-real, uninstall both and install dolfinx-solver-real again.",
        needs="MPI",
    ),
    Trial(
        "SLEPc",
        "from mpi4py import MPI; from slepc4py import SLEPc; print(*SLEPc.Sys.getVersion(), sep='.')",
        "Install slepc4py from where your PETSc came, never from PyPI beside another build.",
        needs="PETSc",
    ),
    Trial(
        "DOLFINx",
        """
from fem_epi.builds import build_fault, build_origin
if fault := build_fault():
    raise SystemExit(fault)
import dolfinx
lacks = "" if dolfinx.has_adios2 else ' (no ADIOS2, so no format = "vtx")'
print(f"{dolfinx.__version__}, from {build_origin()}{lacks}")
""",
        HOW_TO_INSTALL,
        needs="MPI",
    ),
    Trial(
        "Cache",
        "from fem_epi.cache import cache_folder; print(cache_folder('forms').parent)",
        "Set FEM_EPI_CACHE to a folder that you can write.",
    ),
    Trial(
        "Compiler",
        """
import os, shutil, sysconfig, tempfile
from fem_epi.builds import load_dolfinx
load_dolfinx()
from mpi4py import MPI
from dolfinx import fem, mesh
import ufl
line = mesh.create_interval(MPI.COMM_SELF, 4, [0, 2])
with tempfile.TemporaryDirectory() as folder:
    form = fem.form(ufl.SpatialCoordinate(line)[0] * ufl.dx, jit_options={"cache_dir": folder})
if abs(fem.assemble_scalar(form) - 2) > 1e-12:
    raise SystemExit("a compiled form gave the wrong integral")
print(shutil.which((os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0]), "compiles forms")
""",
        "Install a C compiler and Python's headers (apt-get install gcc python3-dev), or set CC to one.",
        needs="DOLFINx",
    ),
    Trial(
        "Routines",
        """
import os, tempfile
from fem_epi.builds import load_dolfinx
load_dolfinx()
from fem_epi.solvers.trial import routines_in_use
with tempfile.TemporaryDirectory() as os.environ["FEM_EPI_CACHE"]:
    print(routines_in_use())
""",
        "The solver's C routines need GCC or Clang. Set CC to one, and delete the cache's folder `routines`.",
        needs="DOLFINx",
    ),
    Trial(
        "Gmsh",
        """
import gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
print(gmsh.option.getString("General.Version"))
""",
        "pip install gmsh, and add its system libraries: apt-get install libglu1-mesa libgl1 libxcursor1 "
        "libxft2 libxinerama1 libgomp1 (or dnf install mesa-libGLU libXcursor libXft libXinerama libgomp).",
    ),
    Trial(
        "GIS",
        """
import osmium, pyogrio, pyproj, rasterio, shapely
pyproj.CRS("EPSG:3035")
print("GDAL", pyogrio.__gdal_version_string__, "and PROJ", pyproj.proj_version_str)
""",
        "Install fem_epi again with its dependencies. If PROJ_DATA or PROJ_LIB is set, unset it; but in a "
        "virtual environment over Debian's pyproj, set PROJ_DATA=/usr/share/proj.",
    ),
    Trial(
        "Readers",
        """
import io
from mpi4py import MPI
import dolfinx, h5py, openpyxl, pyarrow.parquet, python_calamine
with h5py.File(io.BytesIO(), "w") as file:
    file["numbers"] = [1.0, 2.0]
print("HDF5", h5py.version.hdf5_version, "and Arrow", pyarrow.__version__, "load beside DOLFINx")
""",
        "Install fem_epi again with its dependencies. If HDF5 is at fault, take h5py from where your DOLFINx "
        "came.",
        needs="DOLFINx",
    ),
    Trial(
        "Launcher",
        """
from mpi4py import MPI
if MPI.COMM_WORLD.allreduce(1) != 2:
    raise SystemExit(f"it starts separate runs, so it is not the launcher of {MPI.get_vendor()[0]}")
""",
        "Use the mpiexec of the MPI named above. Runs on one rank need none.",
        needs="DOLFINx",
        ranks=2,
    ),
    Trial(
        "Solve",
        """
from fem_epi.builds import load_dolfinx
load_dolfinx()
from mpi4py import MPI
from fem_epi.solvers.trial import solve_in_use
description = solve_in_use(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    print(description)
""",
        "Mend the trials above first. Otherwise use another build of PETSc, or one rank.",
        needs="Launcher",
        ranks=2,
    ),
)


def doctor() -> int:
    """Print a line per trial. The exit status is 0 if all pass, and 2 if not."""
    if launched_rank():
        return 0
    limit_threads()
    print(f"fem_epi {VERSION} on Python {sys.version.split()[0]} ({sys.executable})")
    passed, cures = {""}, []
    for trial in TRIALS:
        good, finding = _attempt(trial) if trial.needs in passed else (None, f"needs {trial.needs}")
        print(
            f"  { {True: 'ok', False: 'FAILED', None: 'skipped'}[good]:8}{trial.name:10}{finding}", flush=True
        )
        if good:
            passed.add(trial.name)
        elif good is not None:
            cures.append(f"{trial.name}: {trial.cure}")
    print("\n" + "\n\n".join(cures) if cures else "All is in place.")
    return 2 if cures else 0


def _attempt(trial: Trial) -> tuple[bool, str]:
    command, passing = [sys.executable, "-P", "-c", trial.code], ""
    if trial.ranks > 1:
        launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
        if launcher is None:
            return False, "there is no mpiexec"
        command = [launcher, "-n", str(trial.ranks), *command]
        passing = f"{launcher} joins {trial.ranks} ranks{_other_launcher(launcher)}"
    environment = {name: text for name, text in os.environ.items() if not name.startswith(LAUNCHER_VARIABLES)}
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=LAUNCH_SETTINGS | environment,
            timeout=SECONDS,
            text=True,
            errors="replace",
        )
    except subprocess.TimeoutExpired:
        return False, f"no answer within {SECONDS} s"
    except OSError as error:
        return False, str(error)
    if done.returncode == 0:
        return True, passing if trial.name == "Launcher" else _last_line(done.stdout)
    return False, _last_line(done.stderr) or f"it ended with status {done.returncode}"


def _other_launcher(launcher: str) -> str:
    on_path = shutil.which("mpiexec")
    if on_path is None or Path(on_path).samefile(launcher):
        return ""
    return f"; give that path, as plain mpiexec is {on_path}"


def _last_line(text: str) -> str:
    return next((line.strip()[:300] for line in reversed(text.splitlines()) if line.strip(" -=")), "")
