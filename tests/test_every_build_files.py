"""The short set's files. Their libraries bring copies of HDF5 and GDAL, beside those of the build."""

from mpi4py import MPI

import h5py
import numpy as np
import pyarrow as pa
import pyogrio
import pytest
import rasterio
import xlwt
from dolfinx import io, mesh
from programs import ROOT
from pyarrow import parquet

import fem_epi as fe
from fem_epi.parallel import on_root

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")]
MAP = ROOT / "fem_epi" / "templates" / "map"
STILL = fe.SIR(transmission=0, recovery=0, diffusion=0)
TOWNS = {"lon": [9.19, 9.7], "lat": [45.46, 45.16], "people": [700.0, 300.0]}


def netcdf(folder):
    with h5py.File(folder / "people.nc", "w") as file:
        file["people"] = np.diag(TOWNS["people"])
        for dimension, name, unit in zip(file["people"].dims, ("lat", "lon"), ("north", "east"), strict=True):
            file[name] = TOWNS[name]
            file[name].attrs["units"] = np.bytes_(f"degrees_{unit}")
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
    return folder / "people.nc", None


def parquet_table(folder):
    parquet.write_table(pa.table(TOWNS), folder / "people.parquet")
    return folder / "people.parquet", "people"


def workbook(folder):
    sheet = (book := xlwt.Workbook()).add_sheet("towns")
    for column, (name, values) in enumerate(TOWNS.items()):
        for row, value in enumerate([name, *values]):
            sheet.write(row, column, value)
    book.save(folder / "people.xls")
    return folder / "people.xls", "people"


@pytest.mark.parametrize("write", [netcdf, parquet_table, workbook])
def test_people_are_read_beside_dolfinx(comm, folder, write):
    file, column = on_root(comm, lambda: write(folder))
    domain = fe.map_domain(MAP / "outline.geojson", MAP / "motorways.geojson", size=25)
    result = fe.simulate(STILL, domain, fe.Initial(S=fe.HeadCounts(file, column=column)), 1)
    assert result.totals["S"][0] == pytest.approx(1000)


def test_dolfinx_and_h5py_read_one_file_by_turns(comm, folder):
    def write():
        rectangle = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [4, 3]], [1, 1])
        rectangle.topology.create_connectivity(1, 2)
        south = mesh.locate_entities_boundary(rectangle, 1, lambda x: x[1] < 1e-9)
        with io.XDMFFile(MPI.COMM_SELF, folder / "land.xdmf", "w") as file:
            file.write_mesh(rectangle)
            file.write_meshtags(mesh.meshtags(rectangle, 1, south, 7), rectangle.geometry)
        with h5py.File(folder / "land.h5", "r+") as file:
            file["Mesh/mesh/geometry"][...] *= 2

    on_root(comm, write)
    facts = fe.write_mesh(fe.mesh_file(folder / "land.xdmf", [7]), folder, pictures=False)
    again = fe.write_mesh(fe.mesh_file(folder / "mesh.msh"), folder / "again", pictures=False)
    assert [facts["area"], facts["road_length"], again["area"], again["road_length"]] == pytest.approx(
        [48, 8, 48, 8]
    )


def test_a_map_with_probes_regions_and_gis_files_is_the_same_as_on_one_rank(comm, folder):
    rates = {"diffusion": 100, "road_diffusion": 8000, "road_entry": 5, "road_exit": 1}
    model = fe.SIRT(transmission=0.6, recovery=0.2, mixing="frequency", **rates)
    start = fe.Initial(
        S=fe.HeadCounts(MAP / "cities.csv", column="population", smoothing=15),
        outbreaks=[fe.Outbreak(at={"lon": 9.7, "lat": 45.16}, cases=100, radius=20)],
    )
    regions, probes = fe.Regions(MAP / "regions.geojson", id="code"), {"Milano": {"lon": 9.19, "lat": 45.46}}

    def run(ranks, folder):
        domain = fe.map_domain(MAP / "outline.geojson", MAP / "motorways.geojson", size=25, comm=ranks)
        output = fe.Output(every=5, probes=probes, regions=regions, gis=True, pictures=False)
        return fe.simulate(model, domain, start, 10, output=output, folder=folder)

    shared, alone = run(comm, folder), run(MPI.COMM_SELF, None)
    assert sum(shared.totals[name][-1] for name in "SIRT") == pytest.approx(shared.totals["S"][0] + 100)
    assert sum(region["R"][-1] for region in shared.regions.values()) == pytest.approx(
        alone.totals["R"][-1], rel=1e-2
    )
    np.testing.assert_allclose(shared.totals["I"], alone.totals["I"], rtol=1e-8)
    np.testing.assert_allclose(shared.probes["Milano"]["I"], alone.probes["Milano"]["I"], rtol=1e-8)

    with rasterio.open(folder / "maps.tif") as maps:
        per_area = maps.read(1 + maps.descriptions.index("infections"), masked=True)
        assert per_area.sum() * np.prod(maps.res) / 1e6 == pytest.approx(
            alone.totals["infections"][-1], rel=1e-3
        )
    *_, (infections,) = pyogrio.raw.read(folder / "results.gpkg", layer="regions", columns=["infections"])
    assert infections == pytest.approx([region["infections"][-1] for region in alone.regions.values()])
