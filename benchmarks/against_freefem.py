"""Error against whole-process time on the half-plane, beside FreeFEM (Debian's freefem++)."""

import argparse
from pathlib import Path

from _jobs import HALF_PLANE, INFECTIONS, launch, warm_run

# The accuracy, the target, our size and tolerance, and the peer's size and step. At 0.01% each side has
# about the largest size whose error in space alone is within the accuracy.
CONTESTS = [(1e-3, 8, (2.5, 1e-4), (1.3333, 0.025)), (1e-4, 30, (1.45, 1e-4), (0.69, 0.0125))]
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
        peer = launch("FreeFem++-nw", "-v", 0, "-ne", options.peer, *peer_settings)
        errors = [
            count / INFECTIONS - 1 for count in (ours.infections, tight.infections, float(peer.printed))
        ]
        print(f"To {accuracy:.2%}:")
        print(f"  fem_epi, size {size}, tolerance {tolerance:g}: {errors[0]:+.4%} in {ours.seconds:.2f} s")
        print(f"  the same at tolerance {tolerance / 100:g}: {errors[1]:+.4%} in {tight.seconds:.2f} s")
        print(f"  FreeFEM, size and step {peer_settings}: {errors[2]:+.4%} in {peer.seconds:.2f} s")
        print(
            f"  {peer.seconds / ours.seconds:.1f} times as fast" + (f" (target {target})" if target else "")
        )
        if max(map(abs, errors[:2])) > accuracy:
            raise SystemExit("fem_epi missed the accuracy, so that ratio does not count.")


if __name__ == "__main__":
    main()
