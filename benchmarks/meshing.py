"""The cost of reading and cleaning roads, beside Gmsh's own time and for ten times the segments.

    python benchmarks/meshing.py [--quick] [ROADS --size KM]

Without a file the roads are synthetic: winding roads between towns, some of them dual carriageways and some
with gaps. Times are CPU time, and each measurement runs in a process of its own.
"""

import argparse
import json
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy.spatial import Delaunay

import fem_epi as fe
from fem_epi.domains.map_meshing import drawn, meshed

MOST_OVER_GMSH = 2
MOST_GROWTH = 15
TOWN_SPACING, SIZE = 0.1, 4.0  # degrees, kilometres
POINTS_PER_ROAD = 25


def write_synthetic(path: Path, towns: int) -> None:
    """Towns of one density, so that more segments cover more land."""
    chance = np.random.default_rng(1)
    places = chance.uniform(0, TOWN_SPACING * np.sqrt(towns), (towns, 2))
    sides = Delaunay(places).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    ends = places[np.unique(np.sort(sides), axis=0)] @ [1, 1j]
    ends = ends[(np.abs(np.diff(ends))[:, 0] < 3 * TOWN_SPACING) & (chance.random(len(ends)) < 0.55)]
    features = []
    for start, stop in ends:
        share = np.linspace(chance.choice([0, 0.01], p=[0.9, 0.1]), 1, POINTS_PER_ROAD)
        bends = 0.04 * np.sin(np.pi * share[:, None] * [1, 2, 5]) @ chance.normal(0, [1, 0.6, 0.2])
        line, dual = start + (stop - start) * (share + 1j * bends), chance.random() < 0.2
        for carriageway in [line, line + 3e-4j * np.sign(stop - start)] if dual else [line]:
            geometry = {
                "type": "LineString",
                "coordinates": np.column_stack([carriageway.real, carriageway.imag]).tolist(),
            }
            properties = {"highway": "motorway" if dual else "secondary"}
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def megabytes(field: str) -> float:
    """This process's memory now (VmRSS) or at its peak (VmHWM). Linux only."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def measure(roads: Path, size: float, with_gmsh: bool) -> dict[str, float]:
    plan = fe.map_domain(roads=roads, size=size, comm=MPI.COMM_SELF).blueprint
    memory, start = megabytes("VmRSS"), time.process_time()
    drawing = drawn(plan, np.inf)
    costs = {"cleaning": time.process_time() - start, "memory": megabytes("VmHWM") - memory}
    if with_gmsh:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        costs["triangles"] = len(meshed(drawing, plan, np.inf).cells)
        costs["gmsh"] = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return costs | {"segments": len(drawing.segments)}


def measured(roads: Path, size: float, with_gmsh: bool) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        costs = pool.submit(measure, roads, size, with_gmsh).result()
    gmsh = f"; Gmsh {costs['gmsh']:.1f} s for {costs['triangles']:,} triangles" if with_gmsh else ""
    print(
        f"{costs['segments']:,} segments: cleaning {costs['cleaning']:.2f} s, {costs['memory']:.0f} MB{gmsh}"
    )
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("roads", nargs="?", type=Path, help="a roads file to set against Gmsh")
    parser.add_argument("--size", type=float, default=50, help="its mesh size, in kilometres")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        few, many, towns = (
            Path(folder, "few.geojson"),
            Path(folder, "many.geojson"),
            100 if arguments.quick else 1500,
        )
        write_synthetic(few, towns)
        write_synthetic(many, 10 * towns)
        small, large = measured(few, SIZE, not arguments.roads), measured(many, SIZE, False)
    timed = measured(arguments.roads, arguments.size, True) if arguments.roads else small
    print(
        f"reading and cleaning over Gmsh: {timed['cleaning'] / timed['gmsh']:.2f} (at most {MOST_OVER_GMSH})"
    )
    for name, key in (("time", "cleaning"), ("memory", "memory")):
        growth = large[key] / small[key] * 10 * small["segments"] / large["segments"]
        print(f"{name} for ten times the segments: {growth:.1f} times (at most {MOST_GROWTH})")


if __name__ == "__main__":
    main()
