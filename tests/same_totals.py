"""Other builds of DOLFINx give this one's totals. `make test-builds` runs this, and names their folders."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from programs import ROOT, run

SCENARIO = ROOT / "fem_epi" / "templates" / "map" / "scenario.toml"
CHANGES = ("--set=domain.size=15", "--set=time.end=30", "--set=output.pictures=false")


def totals(programs, ranks, folder):
    """From an empty cache, so that the build makes its own mesh."""
    launch = (programs / "mpiexec", "-n", ranks, programs / "fem-epi")
    run(*launch, "run", SCENARIO, *CHANGES, "-o", folder / "out", env={"FEM_EPI_CACHE": str(folder)})
    table = np.genfromtxt(folder / "out" / "totals.csv", delimiter=",", names=True)
    return [table[name] for name in ("S", "I", "R", "T")]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return totals(Path(sys.executable).parent, 1, tmp_path_factory.mktemp("expected"))


@pytest.mark.parametrize("build", os.environ["OTHER_BUILDS"].split())
def test_two_ranks_of_another_build_give_the_same_totals(build, expected, tmp_path):
    np.testing.assert_allclose(totals(ROOT / build / "bin", 2, tmp_path), expected, rtol=1e-6)
