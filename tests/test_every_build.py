"""The short set that every build runs: calls into DOLFINx, PETSc, SLEPc and Gmsh, with known answers.

Most domains here have fewer cells, roads or probes than there are ranks.
"""

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from patches import squares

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


def species(compartment):
    flows = [fe.Transition(target="u", flow="0*u")]
    return fe.Compartments(compartments={"u": compartment}, infected=["u"], transitions=flows)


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


def test_ranks_that_own_no_cell_verify_a_loss_through_walls(comm):
    """The lowest mode of the unit square decays at 2 pi^2. The start is carried to the finer meshes."""
    domain = square_with_a_road(comm)
    x, one = ufl.SpatialCoordinate(domain.mesh), fem.Function(fem.functionspace(domain.mesh, ("P", 1)))
    one.x.array[:] = 1
    model = species(fe.Compartment(1, walls="absorbing"))
    start = fe.Initial(u=one * ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]))
    result = fe.simulate(model, domain, start, 0.1, solver=fe.Solver(verify=True))
    error = abs(result.totals["u"][-1] / (4 / np.pi**2 * np.exp(-0.2 * np.pi**2)) - 1)
    assert error < 0.02
    assert result.summary["accuracy"]["u"] == pytest.approx(error, rel=0.2)


def test_ranks_that_own_no_cell_balance_crowding_against_a_drift(comm):
    """At rest u u_x = drift u, so u rises with the slope of the drift."""
    model = species(fe.Compartment("u", drift=[0.5, 0]))
    result = fe.simulate(model, square_with_a_road(comm), fe.Initial(u=1), 2)
    assert [result.at([x, 0.5])["u"] for x in (0, 1)] == pytest.approx([0.75, 1.25], rel=1e-3)


@pytest.mark.parametrize("petsc", ["", "-ts_arkimex_type 5", "-pc_type jacobi -ksp_type gmres"])
def test_ranks_that_own_no_cell_follow_a_flow_and_a_current_on_a_road(comm, petsc):
    """Nobody boards or gets off, and the travellers are born at 1 and die at 2 T. The diffusion changes."""
    road = fe.Road("T", diffusion="1 + t", entry=0, exit=0, drift=[1, 0])
    flows = [fe.Transition(None, "T", 1), fe.Transition("T", None, "2*T")]
    model = fe.Compartments(compartments={"u": fe.Compartment(1, road)}, infected=["u"], transitions=flows)
    result = fe.simulate(model, square_with_a_road(comm), fe.Initial(u=1), 1, solver=fe.Solver(petsc=petsc))
    assert result.totals["T"][-1] == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-3)


def test_ranks_that_own_no_cell_travel(comm, folder):
    """Two halves trade a tenth of their people in a unit of time, so their difference decays at 0.2."""
    halves = fe.Regions(squares(comm, folder / "halves.geojson", west=-0.5, east=0.5))
    travel = [layer(places=halves, gravity=fe.Gravity(rate=0.1)) for layer in (fe.Trips, fe.Commuting)]
    model, start = fe.SIR(transmission=0, recovery=0, diffusion=0), fe.Initial(S=1, I="1e-6*x")
    output = fe.Output(regions=halves)
    result = fe.simulate(model, square_with_a_road(comm), start, 2, travel=travel, output=output)
    west, east = (region["I"] for region in result.regions.values())
    assert (east - west)[-1] / (east - west)[0] == pytest.approx(np.exp(-0.4), rel=0.05)


def test_ranks_that_own_no_cell_analyse_seasons(comm):
    """With one infected compartment, the mean rates give the answer."""
    model = fe.SIR(**SIR | {"transmission": "2 + cos(2*pi*t)"})
    analysis = fe.analyse(model, square_with_a_road(comm), fe.Initial(S=1), period=1)
    assert pytest.approx((2, 1), rel=1e-4) == (analysis.R0, analysis.growth_rate)


def test_ranks_that_own_no_cell_find_elasticities(comm, folder):
    model, domain, fixed = fe.SIRT(**SIR, **ROAD), square_with_a_road(comm), fe.Solver(step=0.25)
    start, output = fe.Initial(S=1, I="0.1*x"), fe.Output(pictures=False)
    result = fe.sensitivity(model, domain, start, 1, solver=fixed, output=output, folder=folder)

    def change(**factors):
        rules = [fe.Intervention(multiply=factors)]
        run = fe.simulate(model, domain, start, 1, interventions=rules, solver=fixed)
        return run.totals["infections"][-1] / result.value - 1

    assert result.links["road_entry"] == pytest.approx([change(road_entry=1 + 1e-6) / 1e-6], rel=1e-4)
    assert result.links["closed"] == pytest.approx([change(road_entry=0, road_diffusion=0)])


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
