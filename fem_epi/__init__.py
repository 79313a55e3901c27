"""Spatial epidemics on regions and their road networks.

The names listed here are the whole public interface. Each is imported on first use, so that the
command line starts quickly.
"""

import importlib
from typing import Any

from fem_epi.version import VERSION as __version__

_HOMES = {
    "InputError": "errors",
    "SolverError": "errors",
    "ResultWarning": "errors",
    "Domain": "domains.domain",
    "box": "domains.box",
    "half_plane": "domains.half_plane",
    "periodic_cell": "domains.periodic_cell",
    "map_domain": "domains.map_domain",
    "mesh_file": "domains.mesh_file",
    "write_mesh": "simulation.meshing",
    "GisFile": "geo.sources",
    "HeadCounts": "mapdata",
    "MapValues": "mapdata",
    "ByClass": "mapdata",
    "Regions": "mapdata.regions",
    "SIR": "models.sir",
    "SIRT": "models.sirt",
    "KernelSIR": "models.kernel_sir",
    "Renewal": "models.renewal",
    "simulate_renewal": "renewal.questions",
    "analyse_renewal": "renewal.questions",
    "Compartments": "models.compartments",
    "Compartment": "models.transitions",
    "Road": "models.transitions",
    "Transition": "models.transitions",
    "InfectionAge": "models.infection_age",
    "Protection": "models.protection",
    "AgeTable": "ages.table",
    "Kernel": "kernels.shapes",
    "CustomKernel": "kernels.shapes",
    "Initial": "models.initial",
    "Outbreak": "models.initial",
    "Intervention": "models.interventions",
    "Solver": "system.settings",
    "Output": "results.settings",
    "Result": "simulation.result",
    "simulate": "simulation.simulate",
    "analyse": "analysis.analyse",
    "Analysis": "analysis.analyse",
    "front_speed": "analysis.fronts",
    "Observations": "fitting.observations",
    "Fit": "fitting.result",
    "fit": "fitting.fit",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fem_epi' has no attribute '{name}'")
    importlib.import_module("mpi4py.MPI")  # loads libmpi, which DOLFINx and PETSc then find
    return getattr(importlib.import_module(f"fem_epi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
