"""A real region and its roads, from GIS files."""

from fem_epi.domains.domain import PlannedDomain
from fem_epi.domains.map_settings import MapSettings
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
    """Make a domain of a real region and its roads, in kilometres. Files are read on first use.

    Args:
        region: The land's polygons: a path, a `GisFile`, a GeoDataFrame or a shapely geometry. Default: the
            land within `margin` of a road, or the border of the roads' `place`.
        roads: The roads' lines, given likewise. Default: none.
        size: The edge of a triangle, in km.
        road_size: The edge beside a road, in km. Default: `size`.
        detail: The finest feature that is kept, in km. Below it lines are simplified, gaps closed and
            parallel carriageways merged. Default: a fifth of `road_size`.
        margin: Without `region`, how far the land reaches from a road, in km. Default: a twentieth of the
            roads' diagonal.
        crs: The projection to mesh in, such as "EPSG:3035". Default: an equal-area one about the data.
        comm: The ranks that share the mesh. Default: all.

    Returns:
        The domain.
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


class Map(MapSettings):
    """A map that has not been meshed yet."""

    def fingerprint(self) -> str:
        sources = {"domain.region": self.region, "domain.roads": self.roads}
        contents = [source and fingerprint(source, key) for key, source in sources.items()]
        return repr(("map", contents, self.sizes, self.detail, self.margin, self.crs))

    def triangulate(self, max_cells: float) -> Triangulation:
        from fem_epi.domains.map_meshing import drawn, meshed

        return meshed(drawn(self, max_cells), self, max_cells)
