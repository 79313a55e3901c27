"""One pass over a raster around the land: what it holds, what it leaves bare, and who is offshore."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.errors import plural, warn
from fem_epi.geo.frame import Frame, crs_name
from fem_epi.geo.land import Land
from fem_epi.geo.pixels import coverage
from fem_epi.geo.quantities.data_file import DataFile, name_of
from fem_epi.geo.quantities.units import check_unit
from fem_epi.geo.rasters.opening import open_raster, refuse_overlaps
from fem_epi.geo.rasters.views import View

_MARKS = (255, 9999, 32767, 65535, 99999, 999999, 9999999)  # that may stand for missing cells
_MOST_CODES = 8  # for kinds of missing cell, such as water or cloud
_BARE = 0.01  # of the land


@dataclass
class Survey:
    """What a raster holds around the land."""

    account: str = ""
    offshore_xy: Floats = field(default_factory=lambda: np.empty((0, 2)))
    offshore: Floats = field(default_factory=lambda: np.empty(0))  # the people at those places
    diagonal: float = 0.0  # of a cell
    total: float | None = None  # of the whole raster, unless it is huge
    cell_area: float = 0.0
    covered: float = 0.0  # the share of the land that lies on the tiles
    cells: float = 0.0  # on the land
    missing: float = 0.0
    largest: float = 0.0
    at_largest: int = 0  # how many cells hold that value


def survey_raster(source: DataFile, frame: Frame | None, land: Land, key: str, *, counts: bool) -> Survey:
    """Read and check a raster. It runs on one rank, so that its errors do not depend on the partition."""
    name, survey = name_of(source, key), Survey()
    with open_raster(source, frame, land.bounds, key, counts=counts) as views:
        mosaics = list(dict.fromkeys(view.mosaic for view in views))
        refuse_overlaps(mosaics, name)
        for view in views:
            _scan(view, land, survey, counts)
        totals = [mosaic.total() if counts else None for mosaic in mosaics]
        survey.total = None if None in totals else sum(filter(None, totals))
    tiles = [tile for mosaic in mosaics for tile in mosaic.tiles]
    # In cells of one square kilometre, a density is a head count.
    if key.startswith("initial") or counts:
        titles = f"{tiles[0].title} {tiles[0].variable}"
        check_unit(tiles[0].unit, titles, name, counts=counts, unit_cells=abs(survey.cell_area - 1) < 0.01)
    if counts and 0 < survey.covered < 1 - _BARE:
        warn(
            f"{name}: the raster covers only {100 * survey.covered:.0f}% of the domain, and nobody lives "
            'on the rest. If it is one tile of several, list them all, as in file = ["a.tif", "b.tif"].'
        )
    if tiles[0].paletted:
        warn(
            f"{name} has a palette, so its cells may number colours or classes. They were read as values. "
            "Check that it is the data, and not a picture of them."
        )
    if max(tile.most_marks for tile in tiles) > _MOST_CODES:
        warn(
            f"{name}: cells of many different values lie outside its valid range, and count as missing. If "
            "they are data, mend or remove the attributes valid_range, valid_min and valid_max."
        )
    if survey.largest in _MARKS and survey.at_largest > 1 and source.nodata is None:
        warn(
            f"{name}: {survey.at_largest:,} cells hold {survey.largest:.0f}, its largest value. If that "
            f"marks missing cells, set nodata = {survey.largest:.0f}."
        )
    crs = f" in {crs_name(mosaics[0].crs)}" if mosaics[0].crs else ""
    unit = f", with the unit {tiles[0].unit[:40]!r}" if tiles[0].unit else ""
    survey.account = (
        f"a raster of {plural(len(tiles), 'tile')}{crs}{unit}; {survey.cells:,.0f} cells on the land, "
        f"{survey.missing:,.0f} of them without data"
    )
    return survey


def _scan(view: View, land: Land, survey: Survey, counts: bool) -> None:
    rings = shapely.get_rings(shapely.orient_polygons(land.pieces))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    pixels = view.to_pixels(xy)
    coast = np.stack([pixels[:-1], pixels[1:]], axis=1)[np.diff(ring) == 0]
    shape = shapely.make_valid(shapely.transform(land.shape, view.to_pixels))
    survey.covered += shapely.intersection(shape, view.mosaic.outline()).area / shape.area
    near = view.to_pixels(xy[0] + land.grain * np.array([[0, 0], [1, 0], [0, 1]]))
    sides = np.linalg.norm(np.linalg.inv((near[1:] - near[0]) / land.grain), axis=1)
    survey.diagonal, survey.cell_area = max(survey.diagonal, np.hypot(*sides)), land.shape.area / shape.area
    margin, block = 6 * land.reach / sides + 3, max(1, int(land.grain / 2 / sides.max()))
    sums = [np.empty((3, 0))]
    for corner, values in view.strips(pixels.min(axis=0) - margin, pixels.max(axis=0) + margin):
        inland, known = coverage(coast - corner, *values.shape), np.nan_to_num(values)
        survey.cells += float(inland.sum())
        survey.missing += float(inland[np.isnan(values)].sum())
        if (largest := float(known.max())) >= survey.largest:
            earlier = survey.at_largest if largest == survey.largest else 0
            survey.largest, survey.at_largest = largest, earlier + int((known == largest).sum())
        if counts:
            people = known * (1 - inland)
            rows, columns = np.nonzero(people)
            _, blocks = np.unique(rows // block * values.shape[1] + columns // block, return_inverse=True)
            moments = (1, columns + corner[0] + 0.5, rows + corner[1] + 0.5)
            sums.append(np.array([np.bincount(blocks, people[rows, columns] * arm) for arm in moments]))
    people, *positions = np.hstack(sums)
    places = view.to_plane((np.array(positions) / people).T)
    shown = np.isfinite(places).all(axis=1)
    survey.offshore_xy = np.vstack([survey.offshore_xy, places[shown]])
    survey.offshore = np.r_[survey.offshore, people[shown]]
