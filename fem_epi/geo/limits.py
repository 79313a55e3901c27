"""The largest inputs that are read. Sizes are checked before reading, and counts once known."""

from fem_epi.errors import InputError

TEXT_BYTES = 500_000_000  # GeoJSON, GraphML and tables, once unpacked
BINARY_BYTES = 4_000_000_000  # Shapefiles, GeoPackages and archives, once unpacked
FEATURES = 5_000_000
VERTICES = 50_000_000
TABLE_CELLS = 50_000_000
RASTER_TILES = 500  # all are open at once
RASTER_CELLS = 2_000_000_000  # over the region; they are read a strip at a time


def enforce(count: float, limit: int, what: str, name: str, cure: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"{name} has more than {limit:,} {what}, which is the limit. {cure}")
