"""What it costs to state SIRT as a user's own compartments, against the built-in model."""

import argparse
import time

import numpy as np

import fem_epi as fe

MOST_RATIO = 1.3
MOST_DIFFERENCE = 1e-8

BUILT_IN = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=20, road_entry=1, road_exit=1)
OWN = fe.Compartments(
    compartments={
        "S": fe.Compartment(),
        "I": fe.Compartment(diffusion=1, road=fe.Road("T", diffusion=20, entry=1, exit=1)),
        "R": fe.Compartment(),
    },
    infected=["I"],
    parameters={"beta": 2, "alpha": 1},
    transitions=[fe.Transition("S", "I", "beta*S*I"), fe.Transition("I", "R", "alpha*I")],
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use a smaller window and fewer repeats")
    quick = parser.parse_args().quick
    width, end, repeats = (20, 4, 2) if quick else (100, 12, 5)
    domain = fe.half_plane(x=(-width, width), height=width / 2, size=1.5)
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0, 0), cases=1, radius=2)])
    output = fe.Output(times=[end], fields=False, pictures=False)
    seconds, infected = np.zeros((1 + repeats, 2)), {}
    for turn, column in np.ndindex(seconds.shape):
        before = time.process_time()
        result = fe.simulate((BUILT_IN, OWN)[column], domain, start, end, output=output)
        seconds[turn, column], infected[column] = time.process_time() - before, result.nodal()["I"][1]
    # The first turn meshes and compiles.
    ratio = np.median(seconds[1:, 1] / seconds[1:, 0])
    difference = np.abs(infected[1] - infected[0]).max() / infected[0].max()
    print(f"{result.summary['unknowns']:,} nodes, {result.summary['steps']} steps")
    print(f"  compartments take {ratio:.2f} times as long as sirt (limit: {MOST_RATIO})")
    print(f"  their I differs by {difference:.1e} of its peak (limit: {MOST_DIFFERENCE:g})")


if __name__ == "__main__":
    main()
