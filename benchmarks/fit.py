"""What a fit costs, and whether it recovers three rates from noisy counts that the model itself made.

By default on the schematic map. With --data, the folder of docs/studies.md, on all of Italy.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.fitting.forward import Forward
from fem_epi.solvers.step_control import StepControl

TRUTH = {"transmission": 0.5, "diffusion": 100.0, "road_diffusion": 20_000.0}
GUESS = {"transmission": 0.35, "diffusion": 300.0, "road_diffusion": 5000.0}
BOUNDS = {"model.transmission": (0.25, 1), "model.diffusion": (30, 1000), "model.road_diffusion": (1e3, 2e5)}
DISPERSION, SHARE, DAYS = 10, 0.1, np.arange(1.0, 61)


def geography(data: Path | None, size: float) -> tuple[fe.Domain, fe.HeadCounts, fe.Regions]:
    if data:
        roads, people = "motorways_connected.geojson", "population_municipalities.csv"
        regions = fe.Regions(data / "provinces.geojson", id="prov_istat_code_num")
    else:
        data, roads, people = (
            Path(__file__).parents[1] / "meshes/northern_italy",
            "motorways.geojson",
            "cities.csv",
        )
        regions = fe.Regions(data / "regions.geojson", id="code")
    domain = fe.map_domain(data / "outline.geojson", data / roads, size=size, detail=size / 3)
    return domain, fe.HeadCounts(data / people, column="population", smoothing=15), regions


def seconds(work: Callable[[], object]) -> float:
    begun = time.process_time()
    work()
    return time.process_time() - begun


def bare_stepping(forward: Forward) -> float:
    """From a system that is ready, with no output, in the steps that daily counts call for."""
    system = forward.system({})
    system.outbreaks[0].apply(system.layout.views(system.start))

    def step() -> None:
        stepper = StepControl(system, system.start)
        while stepper.time < DAYS[-1]:
            stepper.advance(DAYS[-1], DAYS[np.searchsorted(DAYS, stepper.time, side="right")])

    return seconds(step)


def write_noisy_counts(path: Path, forward: Forward, rows: np.ndarray) -> fe.Observations:
    means = np.maximum(np.diff(SHARE * forward.infections({}, DAYS, rows), prepend=0), 1e-12)
    totals = (
        np.random.default_rng(0)
        .negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means))
        .cumsum(axis=1)
    )
    lines = (
        f"{forward.weights.ids[row]},{day},{totals[row, at]}\n" for row in rows for at, day in enumerate(DAYS)
    )
    path.write_text("region,time,cumulative\n" + "".join(lines))
    return fe.Observations(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    if MPI.COMM_WORLD.size > 1:
        parser.error("run it on one rank")
    warnings.simplefilter("ignore", fe.ResultWarning)
    domain, people, regions = geography(options.data, 40 if options.quick else 30 if options.data else 12)
    model = fe.SIRT(**TRUTH, recovery=0.2, road_entry=10, road_exit=1, mixing="frequency")
    initial = {"S": people, "outbreaks": [fe.Outbreak(at={"lon": 9.7, "lat": 45.16}, cases=100, radius=15)]}
    setup = {
        "model": model,
        "initial": initial,
        "interventions": [],
        "travel": [],
        "fit": {"reporting_delay": 0.0},
    }
    forward = Forward(setup, domain, regions, fe.Solver(), Calendar())
    rows = np.arange(len(forward.weights.ids))
    with tempfile.TemporaryDirectory() as scratch:
        counts = write_noisy_counts(Path(scratch, "counts.csv"), forward, rows)
        pairs = [
            (bare_stepping(forward), seconds(lambda: forward.infections({}, DAYS, rows))) for _ in range(5)
        ]
        bare, evaluation = np.mean(pairs, axis=0)
        begun, settings = time.process_time(), {"reported_share": SHARE, "starts": 1 if options.quick else 3}
        fit = fe.fit(
            replace(model, **GUESS),
            domain,
            fe.Initial(**initial),
            counts,
            BOUNDS,
            regions=regions,
            **settings,
        )
        whole = time.process_time() - begun
    print(f"{forward.system({}).node_count:,} unknowns, {len(rows)} regions, {len(DAYS)} days")
    print(f"one evaluation / bare time stepping: {evaluation / bare:.2f}")
    print(f"whole fit / bare time stepping: {whole / bare:.0f}, in {fit.evaluations} runs")
    for name, true in TRUTH.items():
        estimate = fit.parameters[f"model.{name}"]
        error, low, high = np.array([estimate.value, *estimate.interval]) / true - 1
        print(f"{name}: off by {error:+.1%}, 95% interval {low:+.1%} to {high:+.1%}")


if __name__ == "__main__":
    main()
