"""A real region and its roads, from GIS files."""

from dataclasses import dataclass

from fem_epi.domains.domain import PlannedDomain
from fem_epi.domains.sizes import Sizes
from fem_epi.domains.triangulation import Triangulation
from fem_epi.errors import InputError, positive
from fem_epi.geo.sources import GisFile, Source, as_gis_file, fingerprint
from fem_epi.parallel import Comm

FINEST_DETAIL, WIDEST_MARGIN = 1e-9, 2000  # kilometres


def map_domain(
    region: Source | None = None,
    roads: Source | None = None,
    *,
    size: float,
    road_size: float | None = None,
    detail: float | None = None,
    margin: float | None = None,
    crs: str | int | None = None,
    comm: Comm | None = None,
) -> PlannedDomain:
    """The polygons of `region` with the lines of `roads`, in kilometres. Files are read on first use.

    Below `detail` (default: a fifth of `road_size`) lines are simplified, gaps closed and parallel
    carriageways merged. Without `region`, the land is what lies within `margin` of a road (default: a
    twentieth of the roads' diagonal), or the border of the roads' `place`.
    The plane is that of `crs`, or else an equal-area one about the data.
    """
    sizes = Sizes.checked(size, road_size)
    if region is None and roads is None:
        raise InputError(
            "domain needs a region or roads to make a map of. Give domain.region or domain.roads."
        )
    if region is not None and margin is not None:
        raise InputError(
            "domain.margin draws the land where there is no domain.region. Leave one of them out."
        )
    roads = None if roads is None else as_gis_file(roads, "domain.roads")
    if roads and roads.place is not None and region is None and margin is None:
        region = GisFile(place=roads.place)
    blueprint = Map(
        region=None if region is None else as_gis_file(region, "domain.region"),
        roads=roads,
        sizes=sizes,
        detail=sizes.road_size / 5 if detail is None else positive("domain.detail", detail),
        margin=None if margin is None else positive("domain.margin", margin),
        crs=None if crs is None else f"EPSG:{crs}" if str(crs).isdigit() else str(crs),
    )
    if blueprint.detail < FINEST_DETAIL:
        key = "detail" if detail else "road_size" if road_size else "size"
        raise InputError(
            f"domain.{key} asks for details far under a millimetre. Raise it: it is in kilometres."
        )
    if (blueprint.margin or 0) > WIDEST_MARGIN:
        raise InputError(
            f"domain.margin = {margin:g} is over {WIDEST_MARGIN:,}. Lower it: it is in kilometres."
        )
    return PlannedDomain(blueprint, 2, comm)


@dataclass(frozen=True, kw_only=True)
class Map:
    """The blueprint of a map."""

    region: GisFile | None
    roads: GisFile | None
    sizes: Sizes
    detail: float
    margin: float | None
    crs: str | None

    def fingerprint(self) -> str:
        sources = {"domain.region": self.region, "domain.roads": self.roads}
        contents = [source and fingerprint(source, key) for key, source in sources.items()]
        return repr(("map", contents, self.sizes, self.detail, self.margin, self.crs))

    def triangulate(self, max_cells: float) -> Triangulation:
        from fem_epi.domains.map_meshing import drawn, meshed

        return meshed(drawn(self, max_cells), self, max_cells)
