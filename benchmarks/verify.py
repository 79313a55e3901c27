"""What `--verify` costs, in runs, and how its stated error compares with the true one."""

import argparse

from _jobs import HALF_PLANE, INFECTIONS, warm_run

# The half-plane, limited in turn by each part of the discretisation.
LIMITS = {
    "the mesh": ("domain.size=3",),
    "the element": ("domain.size=1.5", "solver.degree=1"),
    "the time step": ("domain.size=2", "solver.step=1"),
    "nothing in particular": ("domain.size=1.5",),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first problem only")
    limits = list(LIMITS.items())[: 1 if parser.parse_args().quick else None]
    print("limited by              unknowns  stated   true     cost in runs")
    for limit, settings in limits:
        run = warm_run(HALF_PLANE, *settings)
        checked = warm_run(HALF_PLANE, *settings, "solver.verify=true")
        stated, true = checked.summary["accuracy"]["infections"], abs(run.infections / INFECTIONS - 1)
        print(
            f"{limit:<23} {run.summary['unknowns']:>8,}  {'none' if stated is None else f'{stated:.1e}':<7}  "
            f"{true:.1e}  {checked.cpu_seconds / run.cpu_seconds:.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
