"""Error against whole-process time on the half-plane, beside FreeFEM (Debian's freefem++)."""

import argparse
from pathlib import Path

from _jobs import HALF_PLANE, INFECTIONS, launch, warm_run

# The accuracy, the target, our size and tolerance, and the peer's size and step. At 0.01% each side has
# about the largest size whose error in space alone is within the accuracy.
CONTESTS = [(1e-3, 8, (2.3, 1e-4), (1.3333, 0.025)), (1e-4, 30, (1.4, 5e-5), (0.69, 0.0125))]
QUICK = [(1e-2, None, (3.5, 1e-3), (2.5, 0.1))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one coarse contest")
    parser.add_argument("--peer", type=Path, default=Path(__file__).with_name("half_plane.edp"))
    options = parser.parse_args()
    for accuracy, target, (size, tolerance), peer_settings in QUICK if options.quick else CONTESTS:
        mesh = f"domain.size={size}"
        ours = warm_run(HALF_PLANE, mesh, f"solver.tolerance={tolerance}", repeats=3)
        tight = warm_run(HALF_PLANE, mesh, f"solver.tolerance={tolerance / 100}")
        print(f"To {accuracy:.2%}, with fem_epi at size {size}:")
        for run, each in ((ours, tolerance), (tight, tolerance / 100)):
            error = run.infections / INFECTIONS - 1
            print(f"  tolerance {each:g}: {error:+.4%} in {run.seconds:.2f} s")
            if abs(error) > accuracy:
                raise SystemExit("That misses the accuracy.")
        peer = launch("FreeFem++-nw", "-v", 0, "-ne", options.peer, *peer_settings)
        error = float(peer.printed) / INFECTIONS - 1
        print(f"  FreeFEM, size and step {peer_settings}: {error:+.4%} in {peer.seconds:.2f} s")
        print(
            f"  {peer.seconds / ours.seconds:.1f} times as fast" + (f" (target {target})" if target else "")
        )


if __name__ == "__main__":
    main()
