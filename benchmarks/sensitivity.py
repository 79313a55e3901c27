"""`fem-epi sensitivity` on a map: its cost in runs, its memory at ten times the steps, and its links' sum."""

import argparse
import csv
import json
import math
import tempfile
from pathlib import Path

from _jobs import Job, launch, map_scenario, run, warm_run

ITALY = Path(__file__).parents[2] / "shared" / "cases" / "run" / "italy.toml"
RATES = ("road_diffusion", "road_entry", "road_exit")


def sensitivity(scenario: Path, *settings: str) -> tuple[Job, dict, list[dict]]:
    """The process, its sensitivity.json and the rows of its links.csv."""
    with tempfile.TemporaryDirectory() as scratch:
        options = [word for setting in (*settings, "sensitivity.closures=0") for word in ("--set", setting)]
        job = launch("fem-epi", "sensitivity", scenario, "-o", scratch, "--quiet", *options)
        rows = list(csv.DictReader(Path(scratch, "links.csv").read_text().splitlines()))
        return job, json.loads(Path(scratch, "sensitivity.json").read_text()), rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a coarse mesh")
    parser.add_argument(
        "--map", type=Path, help="a scenario on a map (default: Italy if present, or the template)"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scenario = map_scenario(options.map or (ITALY if ITALY.exists() else None), scratch)
        settings = ("time.end=24", f"domain.size={20 if options.quick else 5}")
        plain = warm_run(scenario, *settings)
        sensitivity(scenario, *settings, "time.end=1e-3", "output.pictures=false")  # compiles its forms
        job, answer, links = sensitivity(scenario, *settings)
        print(f"{answer['unknowns']:,} unknowns, {len(links)} links, {answer['steps']} steps")
        print(f"Seconds by phase: {answer['seconds']}")
        print(f"{job.seconds:.1f} s, or {job.seconds / plain.seconds:.2f} runs of {plain.seconds:.1f} s")

        coarse = ("time.end=24", f"domain.size={20 if options.quick else 10}", "output.pictures=false")
        few, many = (sensitivity(scenario, *coarse, f"solver.step={24 / steps}")[0] for steps in (48, 480))
        print(
            f"Memory at 48 and 480 steps: {few.peak_bytes / 1e6:.0f} and {many.peak_bytes / 1e6:.0f} MB; "
            f"the time grows {many.seconds / few.seconds:.1f}-fold"
        )

        _, _, links = sensitivity(scenario, *coarse, "solver.step=0.5")
        bare = (*coarse, "solver.step=0.5", "output.fields=false")
        for rate in RATES:
            above, below = (
                run(scenario, *bare, f"interventions=[{{multiply={{{rate}={math.exp(side)}}}}}]").infections
                for side in (0.01, -0.01)
            )
            total, slope = sum(float(link[rate]) for link in links), math.log(above / below) / 0.02
            print(f"{rate}: the links sum to {total:.6g}; a central difference gives {slope:.6g}")


if __name__ == "__main__":
    main()
