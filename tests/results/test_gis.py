"""maps.tif and results.gpkg, read back through GDAL, hold the run's own numbers in their true places."""

import json
from dataclasses import replace

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from maps import PLANE, write_features

import fem_epi as fe
from fem_epi.fem.nodes import nodes_of
from fem_epi.results.gis import write_gis
from fem_epi.results.layers import Layers
from fem_epi.results.pixel_sums import _overlaps

ODD = '=HYPERLINK("x") <b>$x$ 東京'
ANGLES = np.linspace(0, 2 * np.pi, 22, endpoint=False)
RAGGED = shapely.Polygon(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]) * np.tile([60, 35], 11)[:, None])
WEST, EAST = shapely.box(-70, -70, 0, 70), shapely.box(0, -70, 70, 70)
TO_DEGREES = pyproj.Transformer.from_crs(PLANE, "EPSG:4326", always_xy=True).transform


def on_root(comm, write):
    return comm.bcast(write() if comm.rank == 0 else None)


def ragged_map(folder, comm, **keys):
    land = on_root(comm, lambda: write_features(folder / "land.geojson", [RAGGED, shapely.box(64, 0, 70, 6)]))
    road = [[(-30, 3), (30, 3)]], [{"highway": "primary", "name": ODD}]
    roads = on_root(comm, lambda: write_features(folder / "roads.geojson", *road))
    return fe.map_domain(land, roads, **{"size": 14, "crs": PLANE} | keys)


def regions_of(folder, comm, *polygons):
    rows = [{"id": "007", "name": ODD}, {"id": "NA", "name": "East"}][: len(polygons)]
    return fe.Regions(**on_root(comm, lambda: write_features(folder / "regions.geojson", polygons, rows)))


def run(folder, domain, regions=None, degree=2):
    """Nearly everyone lives in one town on a headland, which is smaller than a cell."""
    lon, lat = TO_DEGREES(45_000, 0)
    return fe.simulate(
        fe.SIRT(
            transmission=2,
            recovery=1,
            diffusion=60,
            road_diffusion=500,
            road_entry=5,
            road_exit=1,
            mixing="frequency",
        ),
        domain,
        fe.Initial(
            S="1 + 1e5*exp(-((x - 48)**2 + y**2)/9)",
            outbreaks=[fe.Outbreak(at={"lon": lon, "lat": lat}, cases=2000, radius=15)],
        ),
        8,
        start="2021-03-01",
        output=fe.Output(every=4, gis=True, regions=regions, pictures=False, fields=False),
        solver=fe.Solver(degree=degree),
        folder=folder / "out",
    )


def bands(folder):
    with rasterio.open(folder / "maps.tif") as file:
        return dict(zip(file.descriptions, file.read().astype(float), strict=True)), file.transform, file.crs


def layer(folder, name):
    return pyogrio.read_dataframe(folder / "results.gpkg", layer=name)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")
@pytest.mark.parametrize(
    ("polygons", "ids"), [((), ["all"]), ((WEST, EAST), ["007", "NA"]), ((WEST,), ["007", "(outside)"])]
)
def test_both_files_add_up_to_the_totals(folder, comm, polygons, ids):
    regions = regions_of(folder, comm, *polygons) if polygons else None
    result = run(folder, ragged_map(folder, comm), regions, degree=1 if len(polygons) == 1 else 2)
    totals = np.genfromtxt(folder / "out" / "totals.csv", delimiter=",", names=True)[-1]
    images, transform, _ = bands(folder / "out")
    table, roads = layer(folder / "out", "regions"), layer(folder / "out", "roads")
    assert totals["infections"] > 1e5
    assert list(table["region"]) == ids
    assert table.geometry.is_valid.all()
    for name in ("infections", "S", "I"):
        assert np.nansum(images[name]) * transform.a**2 / 1e6 == pytest.approx(totals[name], rel=1e-6)
        assert table[name].sum() == pytest.approx(totals[name], rel=1e-6)
    assert np.nanmin(images["infections"]) >= 0
    assert (roads["T"] * roads.length / 1000).sum() == pytest.approx(totals["T"]) == table["T"].sum()
    assert set(roads["highway"]) == {"primary"}
    for row in table[: len(polygons)].itertuples():
        assert row.infections == pytest.approx(result.regions[row.region]["infections"][-1])
        assert row.name in (ODD, "East")


@pytest.mark.parallel
@pytest.mark.parametrize("crs", [PLANE, "EPSG:3035", PLANE.replace("+units=m", "+units=us-ft")])
def test_a_known_field_is_found_where_it_is_on_the_earth(folder, comm, crs):
    nodes = nodes_of(ragged_map(folder, comm, crs=crs), 2)
    x, y = nodes.domain.frame.from_plane(nodes.x, PLANE).T / 1000
    fields = {"infections": 100 + x + y / 2, "arrival_time": np.where(x < 14, 80 + x, np.nan)}
    layers = Layers(nodes, {name: (nodes, values) for name, values in fields.items()}, ["infections"])
    write_gis(folder, replace(layers, regions=regions_of(folder, comm, WEST, EAST)))
    images, transform, plane = bands(folder)
    rows, columns = np.indices(images["land"].shape)
    centres = rasterio.transform.xy(transform, rows.ravel(), columns.ravel())
    x, y = (
        np.reshape(
            pyproj.Transformer.from_crs(plane, PLANE, always_xy=True).transform(*centres), (2, *rows.shape)
        )
        / 1000
    )
    inland = images["land"] > 0.9999
    assert np.nanmax(images["land"]) == pytest.approx(1)
    assert inland[shapely.contains_xy(RAGGED.buffer(-5), x, y)].all()
    assert images["infections"][inland] == pytest.approx((100 + x + y / 2)[inland], abs=0.4)
    assert images["arrival_time"][inland & (x < 4)] == pytest.approx(80 + x[inland & (x < 4)], abs=0.4)
    assert np.isnan(images["arrival_time"][x > 22]).all()

    isochrones = layer(folder, "isochrones").to_crs(PLANE)
    assert len(isochrones) >= 6
    for time, line in zip(isochrones["time"], isochrones.geometry, strict=True):
        assert shapely.get_coordinates(line)[:, 0] / 1000 == pytest.approx(time - 80, abs=0.01)
    median = layer(folder, "regions")["arrival_time"][0]
    earlier = (RAGGED & shapely.box(-70, -70, median - 80, 70)).area
    assert earlier == pytest.approx((RAGGED & WEST).area / 2, rel=0.05)
    assert np.isnan(layer(folder, "regions")["arrival_time"][1])


@given(st.lists(st.integers(-24, 24), min_size=6, max_size=6), st.sampled_from([4, 7, 300]))
def test_a_triangles_area_in_each_pixel_is_that_which_geos_finds(numbers, divisor):
    corners = np.reshape(numbers, (3, 2)) / divisor
    if (triangle := shapely.Polygon(corners)).area > 1e-9:
        _, pixels, areas, _ = _overlaps(corners[None])
        assert areas == pytest.approx(
            shapely.area(triangle & shapely.box(*pixels.T, *(pixels + 1).T)), abs=1e-12
        )
        assert areas.sum() == pytest.approx(triangle.area)


def test_columns_that_sqlite_would_confuse_are_all_kept(folder, comm):
    nodes = nodes_of(ragged_map(folder, comm), 1)
    fields = {
        name: (nodes, np.full(nodes.size, 1.0 + row)) for row, name in enumerate(["I", "i", "fid", "land"])
    }
    write_gis(folder, Layers(nodes, fields, list(fields)))
    (row,) = layer(folder, "regions")[["I", "i_", "fid_", "land"]].to_numpy()
    assert row == pytest.approx(nodes.extent * np.arange(1, 5))
    assert list(bands(folder)[0]) == ["I", "i", "fid", "land", "land_"]


@pytest.mark.parallel
def test_a_mesh_is_written_with_its_triangles(folder, comm):
    fe.write_mesh(ragged_map(folder, comm), folder, gis=True, pictures=False)
    facts, triangles = json.loads((folder / "mesh.json").read_text()), layer(folder, "triangles")
    assert (len(triangles), triangles.area.sum() / 1e6) == pytest.approx((facts["triangles"], facts["area"]))
    assert layer(folder, "roads").length.sum() / 1000 == pytest.approx(facts["road_length"])
    assert 3 < np.nanmedian(bands(folder)[0]["cell_size"]) < 14


@pytest.mark.parallel
def test_a_domain_that_is_no_map_is_refused_before_anything_is_written(folder):
    model, domain = fe.SIR(transmission=2, recovery=1, diffusion=1), fe.box((0, 4), (0, 4), size=2)
    for command in (
        lambda: fe.simulate(model, domain, fe.Initial(S=1), 1, output=fe.Output(gis=True), folder=folder),
        lambda: fe.write_mesh(domain, folder, gis=True),
    ):
        with pytest.raises(fe.InputError, match=r"output\.gis needs a map"):
            command()
    assert not list(folder.iterdir())


def test_a_field_named_geometry_is_not_lost_under_the_shapes(folder, comm):
    nodes = nodes_of(ragged_map(folder, comm), 1)
    write_gis(folder, Layers(nodes, {"geometry": (nodes, np.full(nodes.size, 2.0))}, ["geometry"]))
    assert layer(folder, "regions")["geometry_"].sum() == pytest.approx(2 * nodes.extent)
