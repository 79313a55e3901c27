"""What a user asks of a map."""

from dataclasses import dataclass

from fem_epi.domains.sizes import Sizes
from fem_epi.geo.sources import GisFile


@dataclass(frozen=True, kw_only=True)
class MapSettings:
    """The checked arguments of `map_domain`. Lengths are in kilometres."""

    region: GisFile | None
    roads: GisFile | None
    sizes: Sizes
    detail: float
    margin: float | None
    crs: str | None
