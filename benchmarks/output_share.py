"""The share of a run on a map that goes to output: ParaView files, tables, checkpoint, picture and report."""

import argparse
import tempfile
from pathlib import Path

from _jobs import map_scenario, warm_run

OUTPUT = ("output", "checkpoints", "pictures")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a single run")
    parser.add_argument("--map", type=Path, help="a scenario on a map (default: the template)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run = warm_run(map_scenario(options.map, scratch), repeats=1 if options.quick else 3)
    phases = run.summary["seconds"]
    print(f"{run.summary['unknowns']:,} unknowns in {run.seconds:.1f} s: {phases}")
    print(f"Output takes {sum(phases.get(name, 0) for name in OUTPUT) / run.seconds:.0%} (target 20%)")


if __name__ == "__main__":
    main()
