"""One grid of people, published in many ways, gives the same density; and no file leads GDAL elsewhere."""

import gzip
import socket
import tarfile
import zipfile
from functools import cache
from warnings import catch_warnings

from mpi4py import MPI

import h5py
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import shapely
from map_files import write_raster
from scipy.io import netcdf_file

import fem_epi as fe
from fem_epi.errors import recorded_warnings
from fem_epi.fem.nodes import nodes_of
from fem_epi.parallel import on_root
from fem_epi.scenario.document import read_document
from fem_epi.scenario.record import input_digests

GRID = np.arange(1.0, 49).reshape(6, 8)  # cells of 0.1 degrees, from 10 E and 50.6 N
LON, LAT = 10.05 + 0.1 * np.arange(8), 50.55 - 0.1 * np.arange(6)


@cache
def land():
    return nodes_of(fe.map_domain(shapely.box(10, 50, 10.8, 50.6), size=12, comm=MPI.COMM_SELF), 1)


def density(file, nodes=None, reader=fe.HeadCounts, **options):
    with catch_warnings(action="ignore"), recorded_warnings() as warnings:
        return reader(file, **options).at_nodes(nodes or land(), "initial.S"), " ".join(warnings)


def tiff(path, values=GRID, column=0, **options):
    return write_raster(path, values, 10 + 0.1 * column, 50.6, 0.1, "EPSG:4326", **options)


def halves(folder, overlap=0):
    return [tiff(folder / "w.tif", GRID[:, : 4 + overlap]), tiff(folder / "e.tif", GRID[:, 4:], 4)]


def neighbours(folder, beyond):
    """Two countries' rasters, each over the whole box."""
    own = np.add.outer(range(6), range(8)) < 6
    return [
        tiff(folder / f"{n}.tif", np.where(part, GRID, beyond), nodata=-9)
        for n, part in enumerate((own, ~own))
    ]


def zipped(folder, *files):
    with zipfile.ZipFile(folder / "p.zip", "w") as archive:
        archive.writestr("notes.csv", "a,b\n1,2\n")
        archive.writestr("__MACOSX/._p.tif", "twin")
        for file in files:
            archive.write(file, f"../data/{file.name}")
    return folder / "p.zip"


def tarred(folder):
    with tarfile.open(folder / "p.tgz", "w:gz") as archive:
        for file in halves(folder):
            archive.add(file, file.name)
    return folder / "p.tgz"


def gzipped(file):
    (packed := file.with_name(f"{file.name}.gz")).write_bytes(gzip.compress(file.read_bytes()))
    return packed


def converted(folder, name, driver, **options):
    rasterio.shutil.copy(tiff(folder / "source.tif", GRID.astype("f4")), folder / name, driver, **options)
    return folder / name


def netcdf(folder, lat=LAT, dimensions=("lat", "lon"), unit="persons", **variables):
    with netcdf_file(folder / "p.nc", "w") as file:
        for name, values, units in (("lat", lat, "degrees_north"), ("lon", LON, "degrees_east")):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = values, units
        file.createDimension("time", 2)
        for name, values in variables.items():
            variable = file.createVariable(name, "d", dimensions)
            variable[:], variable.units = values, unit
    return folder / "p.nc"


def longitude_first(folder):
    with h5py.File(folder / "p.nc", "w") as file:
        file["pop"] = GRID[::-1].T
        for dimension, name, values in zip(file["pop"].dims, ("lon", "lat"), (LON, LAT[::-1]), strict=True):
            file[name] = values
            file[name].attrs["units"] = np.bytes_("degrees_east" if name == "lon" else "degrees_north")
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
    return folder / "p.nc"


def stale_range(folder):
    with netcdf_file(netcdf(folder, pop=GRID), "a") as file:
        file.variables["lat"].actual_range = np.array([50.15, 50.45])
        file.variables["lon"].actual_range = np.array([10.25, 10.65])
    return folder / "p.nc"


def scaled(folder):
    with rasterio.open(tiff(folder / "p.tif", (4 * GRID).astype("i2")), "r+") as file:
        file.scales = (0.25,)
    return folder / "p.tif"


PUBLISHED = {
    "tiles": lambda folder: (halves(folder), {}),
    "tiles that overlap": lambda folder: (halves(folder, 2), {}),
    "a tile twice": lambda folder: ([tiff(folder / "p.tif")] * 2, {}),
    "neighbours with nodata": lambda folder: (neighbours(folder, -9), {}),
    "neighbours with zeros": lambda folder: (neighbours(folder, 0), {}),
    "tiles of two sizes": lambda folder: (
        [
            halves(folder)[0],
            write_raster(
                folder / "f.tif", np.kron(GRID[:, 4:], np.ones((2, 2)) / 4), 10.4, 50.6, 0.05, "EPSG:4326"
            ),
        ],
        {},
    ),
    "a folder of tiles": lambda folder: (halves(folder)[0].parent, {}),
    "zipped": lambda folder: (zipped(folder, tiff(folder / "p.tif")), {}),
    "one of two in a zip": lambda folder: (
        zipped(folder, tiff(folder / "a.tif", 2 * GRID), tiff(folder / "b.tif")),
        {"layer": "b"},
    ),
    "tiles in a tar": lambda folder: (tarred(folder), {}),
    "a gzipped ASCII grid": lambda folder: (gzipped(converted(folder, "p.asc", "AAIGrid")), {}),
    "a zipped BIL": lambda folder: (zipped(folder, converted(folder, "p.bil", "EHdr"), folder / "p.hdr"), {}),
    "placed by a world file": lambda folder: (
        converted(folder, "p.tif", "GTiff", PROFILE="BASELINE", TFW="YES"),
        {},
    ),
    "placed by an aux.xml": lambda folder: (converted(folder, "p.tif", "GTiff", PROFILE="BASELINE"), {}),
    "scaled integers": lambda folder: (scaled(folder), {}),
    "NetCDF-4": lambda folder: (converted(folder, "p.nc", "netCDF", FORMAT="NC4"), {}),
    "NetCDF from the north": lambda folder: (netcdf(folder, pop=GRID), {}),
    "NetCDF from the south": lambda folder: (netcdf(folder, LAT[::-1], pop=GRID[::-1]), {}),
    "NetCDF with longitude first": lambda folder: (netcdf(folder, dimensions=("lon", "lat"), pop=GRID.T), {}),
    "NetCDF-4 with longitude first": lambda folder: (longitude_first(folder), {}),
    "NetCDF with a stale range": lambda folder: (stale_range(folder), {}),
    "a NetCDF variable": lambda folder: (netcdf(folder, area=GRID + 1, pop=GRID), {"variable": "pop"}),
    "a NetCDF time": lambda folder: (
        netcdf(folder, dimensions=("time", "lat", "lon"), pop=[2 * GRID, GRID]),
        {"band": 2},
    ),
}


@pytest.mark.parametrize("way", PUBLISHED)
def test_every_way_of_publishing_gives_the_same_density(tmp_path, way):
    (tmp_path / "other").mkdir()
    file, options = PUBLISHED[way](tmp_path / "other")
    values, warnings = density(file, **options)
    assert land().integrate(values) == pytest.approx(GRID.sum(), rel=1e-4) and not warnings
    np.testing.assert_allclose(values, density(tiff(tmp_path / "plain.tif"))[0], rtol=2e-3)


def test_tiles_of_a_rate_are_averaged_across_their_seam(tmp_path):
    whole, tiled = (
        density(file, reader=fe.MapValues)[0] for file in (tiff(tmp_path / "p.tif"), halves(tmp_path, 1))
    )
    np.testing.assert_allclose(tiled, whole, rtol=1e-9)


def test_a_covariate_may_be_negative_but_no_code_for_a_missing_value(tmp_path):
    cold = fe.MapValues(tiff(tmp_path / "cold.tif", GRID - 30))
    warm = density(tiff(tmp_path / "warm.tif"), reader=fe.MapValues)[0]
    np.testing.assert_allclose(cold.signed_at_nodes(land(), "k"), warm - 30, atol=1e-9)
    with pytest.raises(fe.InputError, match="no head count or rate"):
        cold.at_nodes(land(), "k")
    with pytest.raises(fe.InputError, match="nodata = -9999"):
        fe.MapValues(with_value(tmp_path, -9999, "f4")).signed_at_nodes(land(), "k")


def with_value(folder, value, kind):
    return tiff(folder / "p.tif", np.where(GRID < 3, value, GRID).astype(kind))


REFUSED = {
    "not tiles of one raster": lambda folder: [tiff(folder / "f.tif"), tiff(folder / "m.tif", 2 * GRID)],
    "same ground": lambda folder: [tiff(folder / "f.tif"), tiff(folder / "m.tif", column=0.5)],
    "nodata = 2147483647": lambda folder: with_value(folder, 2**31 - 1, "i4"),
    "nodata = 65535": lambda folder: with_value(folder, 65535, "u2"),
    "nodata = 4294967296": lambda folder: with_value(folder, 2**32 - 1, "f4"),
    "several variables.*area, pop": lambda folder: netcdf(folder, area=GRID, pop=GRID),
    "Set band": lambda folder: netcdf(folder, dimensions=("time", "lat", "lon"), pop=[GRID, GRID]),
    "not regular": lambda folder: netcdf(folder, 50 + np.array([2.0, 0.5, 0.3, 0.2, 0.1, 0]), pop=GRID),
    "density = true": lambda folder: netcdf(folder, unit="persons km-2", pop=GRID),
    "List its tiles": lambda folder: converted(folder, "p.vrt", "VRT"),
    "must be a path, or a list": lambda folder: [],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_raster_that_would_give_a_wrong_total_is_refused(tmp_path, message):
    with pytest.raises(fe.InputError, match=f"initial.S.*{message}"):
        density(REFUSED[message](tmp_path))


def test_a_doubtful_raster_gives_a_warning(tmp_path):
    assert "covers only 50%" in density(halves(tmp_path)[0])[1]
    assert "nodata = 255" in density(with_value(tmp_path, 255, "u1"))[1]
    assert "set density = true" in density(tiff(tmp_path / "deu_pd_2020_1km.tif"))[1]
    assert "remove density = true" in density(tiff(tmp_path / "deu_ppp_2020.tif"), reader=fe.MapValues)[1]
    values, warnings = density(with_value(tmp_path, 65535, "u2"), nodata=65535)
    assert land().integrate(values) == pytest.approx(GRID.sum() - 3, rel=1e-4) and not warnings


@cache
def island(middle):
    east = (middle + 0.5 + 180) % 360 - 180
    return nodes_of(fe.map_domain(shapely.box(middle - 0.5, -17, east, -16), size=25, comm=MPI.COMM_SELF), 1)


@pytest.mark.parametrize(
    "crs", ["ESRI:54009", "EPSG:6933", "ESRI:54008", "+proj=moll +lon_0=150", "+proj=laea +lon_0=179"]
)
def test_a_density_is_kept_across_the_cut_of_any_equal_area_map(tmp_path, crs):
    nodes = island(-30 if "150" in crs else 180)
    lonlat = nodes.domain.frame.to_lonlat(nodes.x)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*lonlat.T)
    west, north, side = -np.abs(x).max() - 2e5, y.max() + 6e4, 2000
    # Every cell is filled, those beyond the edge of the world too.
    grid = np.full((int(np.ptp(y) + 12e4) // side, int(-2 * west) // side), 12, "u1")
    file = write_raster(tmp_path / "p.tif", grid, west, north, side, crs, compress="deflate")
    # The cells on the cut are full at both edges of the map, and Mollweide's sphere is not the ellipsoid.
    assert nodes.integrate(density(file, nodes)[0]) == pytest.approx(3 * nodes.integrate(1), rel=0.04)
    np.testing.assert_allclose(density(file, nodes, fe.MapValues)[0], 12)


@pytest.fixture
def address():
    """A loopback address, which nothing may call."""
    with socket.create_server(("127.0.0.1", 0)) as server, rasterio.Env(GDAL_HTTP_TIMEOUT=1):
        yield f"http://127.0.0.1:{server.getsockname()[1]}/p.tif"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def vrt(source):
    band = f"<SimpleSource><SourceFilename>{source}</SourceFilename><SourceBand>1</SourceBand></SimpleSource>"
    flags = '<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
    band = f'<VRTRasterBand band="1">{band}</VRTRasterBand>'
    return f'<VRTDataset rasterXSize="8" rasterYSize="6">{flags}{band}</VRTDataset>'


def test_no_raster_or_sidecar_makes_gdal_open_an_address(tmp_path, address):
    file = tiff(tmp_path / "p.tif")
    (tmp_path / "p.tif.ovr").write_text(vrt(address))
    overviews = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{address}</MDI></Metadata>'
    (tmp_path / "p.tif.aux.xml").write_text(f"<PAMDataset><SRS>{address}</SRS>{overviews}</PAMDataset>")
    assert land().integrate(density(file)[0]) == pytest.approx(GRID.sum(), rel=1e-4)
    (tmp_path / "p.tif.msk").write_text(vrt(address))
    (tmp_path / "vrt.tif").write_text(vrt(address))
    with rasterio.open(tiff(tmp_path / "tagged.tif"), "r+") as tagged:
        tagged.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=address)
    for name, message in (("p.tif", "mask"), ("vrt.tif", "VRT"), ("tagged.tif", "another file")):
        for source in (tmp_path / name, zipped(tmp_path, tmp_path / name, tmp_path / "p.tif.msk")):
            with pytest.raises(fe.InputError, match=message):
                density(source)


@pytest.mark.parametrize("way", ["link", "storage"])
def test_a_netcdf_file_may_not_draw_on_another_file(tmp_path, way):
    with h5py.File(tmp_path / "p.nc", "w") as file:
        if way == "link":
            file["pop"] = h5py.ExternalLink(tmp_path / "other.nc", "pop")
        else:
            file.create_dataset("pop", (6, 8), "u1", external=[(tmp_path / "other.txt", 0, 48)])
    with pytest.raises(fe.InputError, match="other files"):
        density(tmp_path / "p.nc")


def test_a_scenario_finds_its_tiles_and_their_digests_follow_each(tmp_path):
    (tmp_path / "rasters").mkdir()
    tiles = halves(tmp_path / "rasters")
    tiles[1] = tiles[1].rename(tiles[1].with_name("tile.tif"))
    (tmp_path / "s.toml").write_text('initial.S.file = ["rasters/w.tif", "rasters\\tile.tif"]')
    document = read_document(tmp_path / "s.toml")
    assert document["initial"]["S"]["file"] == [str(tile.resolve()) for tile in tiles]
    before = input_digests(document)
    tiff(tiles[1], 2 * GRID)
    assert [key for key, digest in input_digests(document).items() if digest != before[key]] == [
        "initial.S.file.1"
    ]


@pytest.mark.parallel
def test_zipped_tiles_give_one_total_or_one_error_on_every_rank(comm, folder):
    def archive(grid):
        tiles = [write_raster(folder / f"{x}.tif", grid[:, x : x + 4], 2 * x, 12, 2) for x in (0, 4)]
        return zipped(folder, *tiles)

    nodes = nodes_of(fe.box((0, 16), (0, 12), size=2), 1)
    values, _ = density(on_root(comm, lambda: archive(GRID)), nodes)
    assert nodes.integrate(values) == pytest.approx(GRID.sum(), rel=1e-12)
    with pytest.raises(fe.InputError, match="nodata = -1"):
        density(on_root(comm, lambda: archive(-GRID)), nodes, fe.MapValues)


def test_the_undeclared_fill_of_a_climate_model_is_no_value(tmp_path):
    file = tiff(tmp_path / "rain.tif", np.where(GRID == 20, 1e20, 3.0))
    with pytest.raises(fe.InputError, match=r"set nodata = 1\S*e\+20"):
        density(file, reader=fe.MapValues)
    assert density(file, reader=fe.MapValues, nodata=1e20)[0] == pytest.approx(3)


def ascii_grid(folder, cells, nodata="-9999", start=""):
    header = f"{start}ncols 8\nnrows 6\nxllcorner 10\nyllcorner 50\ncellsize 0.1\nNODATA_value {nodata}\n"
    (folder / "p.asc").write_text(header + " ".join(cells) + "\n", encoding="utf-8")
    return folder / "p.asc"


@pytest.mark.parametrize("start", ["", "\ufeff"])
@pytest.mark.parametrize(
    ("nodata", "mark"),
    [("NA", "NA"), ("nan", "nan"), ("-9999", "NA"), ("*", "*"), ("-9999", "-"), (".", ".")],
)
def test_a_word_in_an_ascii_grid_is_missing_and_a_zero_is_not(tmp_path, nodata, mark, start):
    file = ascii_grid(tmp_path, [mark, mark, "0", "0", "4", "4", "4", "4"] * 6, nodata, start)
    values, _ = density(file, reader=fe.MapValues, default=10)
    assert land().integrate(values) / land().integrate(1.0) == pytest.approx(10 / 4 + 4 / 2, rel=5e-3)


@pytest.mark.parametrize(
    ("last", "cause"),
    [("1 1", "6 rows of 8 cells.* 49 values"), ("sea", "'sea'"), ("1,017.5", "grouped digits")],
)
def test_an_ascii_grid_with_a_surplus_cell_or_an_unknown_word_is_refused(tmp_path, last, cause):
    with pytest.raises(fe.InputError, match=cause):
        density(ascii_grid(tmp_path, ["1"] * 47 + [last]))


@pytest.mark.parametrize("hdf5", [False, True])
@pytest.mark.parametrize(
    "attributes",
    [
        {"missing_value": np.int16(8888)},
        {"missing_value": np.int16([7777, 8888])},
        {"missing_value": "8888"},
        {"valid_max": np.int16(4800)},
        {"valid_range": np.int16([100, 4800])},
        {"valid_range": np.float32([1, 48])},
    ],
)
def test_netcdf_marks_missing_cells_in_more_ways_than_its_fill_value(tmp_path, attributes, hdf5):
    stored, path = np.where(GRID == 17, 8888, 100 * GRID).astype("i2"), tmp_path / "p.nc"
    attributes = attributes | {"_FillValue": np.int16(-1), "scale_factor": np.float64(0.01)}
    if hdf5:
        with h5py.File(longitude_first(tmp_path), "a") as file:
            file["packed"] = stored[::-1]
            file["packed"].attrs.update(attributes)
            for dimension, name in zip(file["packed"].dims, ("lat", "lon"), strict=True):
                dimension.attach_scale(file[name])
    else:
        with netcdf_file(netcdf(tmp_path), "a") as file:
            variable = file.createVariable("packed", "h", ("lat", "lon"))
            variable[:] = stored
            for name, value in attributes.items():
                setattr(variable, name, value)
    assert land().integrate(density(path, variable="packed")[0]) == pytest.approx(GRID.sum() - 17)


@pytest.mark.parametrize(("unit", "doubted"), [("1000 persons", True), ("persons per 1000 m cell", False)])
def test_a_unit_of_a_thousand_people_is_doubted(tmp_path, unit, doubted):
    assert ("in thousands" in density(netcdf(tmp_path, unit=unit, pop=GRID))[1]) == doubted


def test_an_infinite_cell_is_refused_with_advice_that_can_be_followed(tmp_path):
    with pytest.raises(fe.InputError, match=r"value inf.*write NaN"):
        density(tiff(tmp_path / "p.tif", np.where(GRID == 17, np.inf, GRID)))


def test_a_valid_range_that_leaves_out_data_is_doubted(tmp_path):
    with netcdf_file(path := netcdf(tmp_path, pop=GRID), "a") as file:
        file.variables["pop"].valid_max = 10.0
    assert "outside its valid range" in density(path)[1]
