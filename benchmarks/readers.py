"""How each reader's time and memory grow from a file of the usual size to one ten times as large.

    python benchmarks/readers.py [--quick]

The files are synthetic. Times are CPU time. Memory is the rise of the peak over that after a tiny file, in a
process of the reader's own; it leaves out the child process in which Gmsh parses a mesh. Linux only.
"""

import argparse
import ctypes
import datetime as dt
import multiprocessing
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
import osmium
import pyogrio
import rasterio
import shapely
from meshing import megabytes

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.fem.nodes import nodes_of
from fem_epi.fitting.observations import read_counts
from fem_epi.geo.vectors import read_roads
from fem_epi.results.mesh_files import write_msh

MOST_GROWTH = 15
NOISE = 0.05, 10  # seconds and megabytes: a smaller cost counts as this much
SIDE, START, DAYS, NODES_PER_ROAD = 100, dt.date(2020, 1, 1), 100, 10

type Read = Callable[[], object]


def head_counts(file: Path, **options: object) -> Read:
    nodes = nodes_of(fe.box((0, SIDE), (0, SIDE), size=4, comm=MPI.COMM_SELF), 1)
    return partial(fe.HeadCounts(file, **options).at_nodes, nodes, "initial.S")


def cases(folder: Path, rows: int) -> Read:
    ids = [f"R{number}" for number in range(rows // DAYS + 1)]
    days = [START + dt.timedelta(day) for day in range(1, DAYS + 1)]
    lines = (f"{region},{day},{day.day}\n" for region in ids for day in days)
    (folder / "cases.csv").write_text("region,time,new\n" + "".join(lines))
    return partial(read_counts, fe.Observations(folder / "cases.csv", new="new"), ids, ids, Calendar(START))


def towns(folder: Path, rows: int) -> Read:
    table = np.random.default_rng(1).uniform(0, SIDE, (rows, 3))
    np.savetxt(folder / "towns.csv", table, "%.4f,%.4f,%d", header="x,y,population", comments="")
    return head_counts(folder / "towns.csv")


def districts(folder: Path, count: int) -> Read:
    lines = np.linspace(0, SIDE, round(count**0.5) + 1)
    squares = shapely.box(*np.meshgrid(lines[:-1], lines[:-1]), *np.meshgrid(lines[1:], lines[1:])).ravel()
    write_layer(folder / "districts.gpkg", squares, "code", np.arange(len(squares)))
    rows = (f"{code},{sex},{code % 90}\n" for code in range(len(squares)) for sex in "FM")
    (folder / "census.csv").write_text("code,sex,population\n" + "".join(rows))
    return head_counts(folder / "districts.gpkg", table=folder / "census.csv", id="code")


def raster(folder: Path, cells: int) -> Read:
    width = round(cells**0.5)
    grid = {"transform": rasterio.Affine(SIDE / width, 0, 0, 0, -SIDE / width, SIDE), "dtype": "float32"}
    with rasterio.open(folder / "people.tif", "w", "GTiff", width, width, 1, **grid) as file:
        file.write(np.random.default_rng(1).random((1, width, width), np.float32))
    return head_counts(folder / "people.tif")


def road_points(count: int) -> np.ndarray:
    steps = np.random.default_rng(1).random((count, NODES_PER_ROAD, 2))
    return 10 * steps[:, :1] + 0.01 * steps.cumsum(axis=1)


def write_layer(path: Path, shapes: np.ndarray, column: str, values: np.ndarray) -> None:
    kind = {"geometry_type": shapes[0].geom_type, "crs": "EPSG:4326"}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [values], [column], **kind)


def roads(name: str, folder: Path, count: int) -> Read:
    classes = np.full(count, "primary", object)
    write_layer(folder / name, shapely.linestrings(road_points(count)), "highway", classes)
    return partial(read_roads, folder / name, "roads")


def extract(folder: Path, count: int) -> Read:
    """The ids are spread over the whole range of today's."""
    ids = np.linspace(1, 13e9, count * NODES_PER_ROAD).astype(np.int64)
    with osmium.SimpleWriter(str(folder / "roads.osm.pbf")) as writer:
        for node, place in zip(ids.tolist(), road_points(count).reshape(-1, 2).tolist(), strict=True):
            writer.add_node(osmium.osm.mutable.Node(id=node, location=tuple(place)))
        for way, nodes in enumerate(ids.reshape(-1, NODES_PER_ROAD).tolist(), 1):
            writer.add_way(osmium.osm.mutable.Way(id=way, nodes=nodes, tags={"highway": "primary"}))
    return partial(read_roads, folder / "roads.osm.pbf", "roads")


def mesh(folder: Path, triangles: int) -> Read:
    square = fe.box((0, 1), (0, 1), size=(2 / triangles) ** 0.5, comm=MPI.COMM_SELF)
    write_msh(folder / "mesh.msh", square.blueprint.triangulate(np.inf), ())
    return partial(fe.mesh_file(folder / "mesh.msh", comm=MPI.COMM_SELF).blueprint.triangulate, np.inf)


# What is counted, how to write a file and get its reader, and the usual size.
READERS: dict[str, tuple[Callable[[Path, int], Read], int]] = {
    "rows of cases": (cases, 30_000),
    "towns": (towns, 10_000),
    "districts with a census": (districts, 2_000),
    "raster cells": (raster, 2_000_000),
    "roads in GeoJSON": (partial(roads, "roads.geojson"), 5_000),
    "roads in a Shapefile": (partial(roads, "roads.shp"), 10_000),
    "roads in OSM PBF": (extract, 8_000),
    "triangles in a Gmsh file": (mesh, 30_000),
}


def costs(what: str, size: int) -> list[tuple[float, float]]:
    """The seconds and megabytes at this size, and at ten times it."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["FEM_EPI_CACHE"] = scratch
        sizes = (size // 100, size, 10 * size)
        tiny, *reads = (READERS[what][0](Path(tempfile.mkdtemp(dir=scratch)), count) for count in sizes)
        tiny()
        ctypes.CDLL(None).malloc_trim(0)  # or else reading would reuse what writing has freed
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        memory, measured = megabytes("VmRSS"), []
        for read in reads:
            start = sum(os.times()[:4])
            read()
            measured.append((sum(os.times()[:4]) - start, megabytes("VmHWM") - memory))
    return measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the sizes")
    quick, worst = parser.parse_args().quick, 0.0
    for what, (_, usual) in READERS.items():
        size = usual // 10 if quick else usual
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            small, large = pool.submit(costs, what, size).result()
        time, memory = np.maximum(large, NOISE) / np.maximum(small, NOISE)
        worst = max(worst, time, memory)
        print(
            f"{10 * size:,} {what}: {large[0]:.2f} s and {large[1]:.0f} MB, which is {time:.1f} and "
            f"{memory:.1f} times the cost of {size:,} (at most {MOST_GROWTH})",
            flush=True,
        )
    sys.exit(int(worst > MOST_GROWTH))


if __name__ == "__main__":
    main()
