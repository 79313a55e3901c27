"""The short set that every build runs: calls into DOLFINx, PETSc, SLEPc and Gmsh, with known answers.

Most domains here have fewer cells, roads or probes than there are ranks.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from programs import ROOT

import fem_epi as fe

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")]
ROAD = {"road_diffusion": 20, "road_entry": 1, "road_exit": 1}
SIR = {"transmission": 2, "recovery": 1, "diffusion": 1}
FINAL_SIZE = 0.7968121300  # the root of 1 - z = exp(-2 z)


def all_on_the_last_rank(comm, *arguments):
    """A rectangle of which the other ranks own nothing."""

    def partition(_, __, ___, cells):
        owners = np.full((len(cells[0]) // 3, 1), comm.size - 1, np.int32)
        return dolfinx.graph.adjacencylist(owners)._cpp_object

    return mesh.create_rectangle(comm, *arguments, partitioner=partition)


def square_with_a_road(comm, periodic=()):
    square = all_on_the_last_rank(comm, [[0, 0], [1, 1]], [3, 3])
    south = mesh.locate_entities_boundary(square, 1, lambda x: x[1] < 1e-9)
    return fe.Domain(square, mesh.meshtags(square, 1, np.sort(south), 1), periodic=periodic)


@pytest.mark.parametrize("format", ["vtu", "vtx"])
def test_ranks_that_own_no_cell_run_write_and_resume(comm, folder, format):
    """Without infection, the road ends up holding road_entry / road_exit times the field's density."""
    if format == "vtx" and not dolfinx.has_adios2:
        pytest.skip("this build has no ADIOS2")
    domain = square_with_a_road(comm)
    x, people = ufl.SpatialCoordinate(domain.mesh), fem.Function(fem.functionspace(domain.mesh, ("P", 1)))
    people.interpolate(lambda x: 1 + x[0])
    model = fe.SIRT(transmission=0, recovery=0, diffusion=5, **ROAD | {"road_entry": 3})
    start = fe.Initial(S=people, I=2 * x[1])
    output = fe.Output(every=5, probes={"corner": [1, 1]}, format=format, pictures=format == "vtu")
    for end in (5, 10):
        result = fe.simulate(model, domain, start, end, output=output, folder=folder, resume=True)
    assert result.totals["S"][-1] == pytest.approx(1.5)
    assert result.totals["T"][-1] == pytest.approx(0.75, rel=1e-4)
    assert result.at([1, 1])["I"] == pytest.approx(0.25, rel=1e-4)


def test_ranks_that_own_no_cell_analyse(comm, folder):
    model, domain = fe.SIRT(**SIR, **ROAD), square_with_a_road(comm)
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0.5, 0.5), cases=1e-9, radius=0.5)])
    analysis = fe.analyse(model, domain, start, probes={"corner": [1, 1]}, folder=folder, pictures=False)
    assert pytest.approx(2, rel=1e-6) == analysis.R0


def test_ranks_that_own_no_cell_spread_by_a_kernel_over_a_seam(comm):
    model = fe.KernelSIR(transmission=2, recovery=1, kernel=fe.Kernel("gaussian", 0.4))
    result = fe.simulate(model, square_with_a_road(comm, ("x", "y")), fe.Initial(S=1, I=1e-6), 40)
    assert result.totals["R"][-1] == pytest.approx(FINAL_SIZE, rel=1e-3)


def test_ranks_that_own_no_cell_follow_ages():
    model = fe.InfectionAge(transmission=2, recovery=1, kernel=fe.Kernel("gaussian", 1))
    output = fe.Output(probes={"middle": [0.5]}, ages=[0, 1])
    cell = fe.periodic_cell((0, 1), size=0.5, repeat=1)
    result = fe.simulate(model, cell, fe.Initial(S=1, I=1e-9), 2, output=output)
    assert result.totals["I"][-1] == pytest.approx(1e-9 * np.exp(2), rel=5e-3)


def test_the_speed_and_the_wave_of_sir():
    analysis = fe.analyse(fe.SIR(**SIR), fe.periodic_cell((0, 1), size=0.25), fe.Initial(S=1), wave=2.5)
    assert analysis.directions[0].front_speed == pytest.approx(2, rel=1e-6)
    assert analysis.wave.at([-40])["S"][0] == pytest.approx(1 - FINAL_SIZE, rel=1e-3)


def test_a_map_with_probes_and_regions_is_the_same_as_on_one_rank(comm):
    files = ROOT / "fem_epi" / "templates" / "map"
    rates = {"diffusion": 100, "road_diffusion": 8000, "road_entry": 5, "road_exit": 1}
    model = fe.SIRT(transmission=0.6, recovery=0.2, mixing="frequency", **rates)
    start = fe.Initial(
        S=fe.HeadCounts(files / "cities.csv", column="population", smoothing=15),
        outbreaks=[fe.Outbreak(at={"lon": 9.7, "lat": 45.16}, cases=100, radius=20)],
    )
    regions = fe.Regions(files / "regions.geojson", id="code")
    output = fe.Output(every=5, probes={"Milano": {"lon": 9.19, "lat": 45.46}}, regions=regions)
    shared, alone = (
        fe.simulate(
            model,
            fe.map_domain(files / "outline.geojson", files / "motorways.geojson", size=25, comm=ranks),
            start,
            10,
            output=output,
        )
        for ranks in (comm, MPI.COMM_SELF)
    )
    assert sum(shared.totals[name][-1] for name in "SIRT") == pytest.approx(shared.totals["S"][0] + 100)
    assert sum(region["R"][-1] for region in shared.regions.values()) == pytest.approx(
        alone.totals["R"][-1], rel=1e-2
    )
    np.testing.assert_allclose(shared.totals["I"], alone.totals["I"], rtol=1e-8)
    np.testing.assert_allclose(shared.probes["Milano"]["I"], alone.probes["Milano"]["I"], rtol=1e-8)
