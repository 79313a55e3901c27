"""Whole-process time and memory against the number of unknowns, and on two ranks against one."""

import argparse
import tempfile
from pathlib import Path

from _jobs import HALF_PLANE, Run, map_scenario, warm_run

BARE = ("output.fields=false", "output.pictures=false")


def describe(run: Run) -> str:
    summary = run.summary
    return (
        f"{summary['unknowns']:,} unknowns on {summary['ranks']} rank(s): {run.seconds:.1f} s, "
        f"{summary['steps']} steps, {summary['factorisations']} factorisation(s), {summary['seconds']}"
    )


def sizes(small: float) -> None:
    few, many = (warm_run(HALF_PLANE, f"domain.size={size}") for size in (small, small / 10**0.5))
    print(describe(few), describe(many), sep="\n")
    growth = many.summary["unknowns"] / few.summary["unknowns"]
    print(
        f"{growth:.1f} times the unknowns: {many.seconds / few.seconds:.1f} times the time (target 14 for 10)"
    )
    print(f"{many.peak_bytes / many.summary['unknowns']:,.0f} bytes an unknown (target 2,000 at a million)")


def ranks(scenario: Path, *settings: str) -> None:
    one, two = (warm_run(scenario, *settings, *BARE, ranks=count) for count in (1, 2))
    print(describe(one), describe(two), sep="\n")
    gap = abs(two.infections / one.infections - 1)
    print(f"Two ranks: {one.seconds / two.seconds:.2f} times as fast (target 1.3); they differ by {gap:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small meshes, on which the targets do not apply"
    )
    parser.add_argument("--map", type=Path, help="a scenario on a map (default: the template)")
    parser.add_argument("--map-size", type=float, default=1.35, help="its triangles' size, in km")
    parser.add_argument("--only", choices=["sizes", "half-plane", "map"])
    options = parser.parse_args()
    coarser = 6 if options.quick else 1
    if options.only in (None, "sizes"):
        sizes(0.94 * min(coarser, 3))
    if options.only in (None, "half-plane"):
        ranks(HALF_PLANE, f"domain.size={0.42 * coarser}")
    if options.only in (None, "map"):
        with tempfile.TemporaryDirectory() as scratch:
            ranks(map_scenario(options.map, scratch), f"domain.size={options.map_size * coarser}")


if __name__ == "__main__":
    main()
