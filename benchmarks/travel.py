"""What travel costs at 300 and 3,000 places, against the same run without it."""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import fem_epi as fe
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

NEIGHBOURS = 30  # links from each place in the table
MODEL = fe.SIR(transmission=0.5, recovery=0.2, diffusion=2, mixing="frequency")
START = fe.Initial(S="100*(1.5 + sin(x/9))", outbreaks=[fe.Outbreak(at=(50, 50), cases=100, radius=5)])


def layers(count: int, folder: Path) -> dict[str, list]:
    """Seeded points, each linked to its nearest neighbours or by gravity to all."""
    points = np.random.default_rng(count).uniform(0, 100, (count, 2))
    near = KDTree(points).query(points, NEIGHBOURS + 1)[1][:, 1:]
    places, links = folder / f"places{count}.csv", folder / f"links{count}.csv"
    places.write_text("id,x,y\n" + "".join(f"p{row},{x},{y}\n" for row, (x, y) in enumerate(points)))
    rows = (
        f"p{origin},p{destination},{30 / count}\n" for origin in range(count) for destination in near[origin]
    )
    links.write_text("from,to,people\n" + "".join(rows))
    table = fe.FlowTable(links, origin="from", destination="to", people="people")
    return {
        "trips, table": [fe.Trips(places=places, flows=table)],
        "commuting, table": [fe.Commuting(places=places, flows=table)],
        "trips, gravity": [fe.Trips(places=places, gravity=fe.Gravity(rate=0.002))],
    }


def measure(domain: fe.Domain, travel: list, end: float) -> tuple[float, float, float]:
    """CPU seconds to build again and for each step, and the peak bytes of arrays in a first build."""
    field = System(Problem(MODEL, domain, START)).field
    for layer in travel:
        fe.Regions(layer.places).weights(field, "travel[0].places")  # as for any regions, and kept on disk
    tracemalloc.start()
    System(Problem(MODEL, domain, START, travel=travel))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    before = time.process_time()
    System(Problem(MODEL, domain, START, travel=travel))
    built = time.process_time()
    output, solver = fe.Output(times=[end], fields=False, pictures=False), fe.Solver(step=0.5)
    result = fe.simulate(MODEL, domain, START, end, travel=travel, output=output, solver=solver)
    return built - before, (time.process_time() - 2 * built + before) / result.summary["steps"], peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a coarser mesh and a shorter run")
    size, end = (2.5, 5) if parser.parse_args().quick else (1.2, 15)
    domain = fe.box((0, 100), (0, 100), size=size)
    measure(domain, [], 1)  # meshes and compiles
    _, step, peak = measure(domain, [], end)
    nodes = System(Problem(MODEL, domain, START)).node_count
    print(f"{nodes:,} nodes, on which a dense matrix would take {8e-6 * nodes**2:,.0f} MB")
    print("places, layer: a step over one without travel; building again, in steps; further MB at the peak")
    with tempfile.TemporaryDirectory() as scratch:
        for count in (300, 3000):
            for name, travel in layers(count, Path(scratch)).items():
                rebuilding, own_step, own_peak = measure(domain, travel, end)
                print(
                    f"  {count:5,} {name:17} {own_step / step:5.2f} {rebuilding / own_step:5.1f} "
                    f"{(own_peak - peak) / 1e6:5.0f}"
                )


if __name__ == "__main__":
    main()
