"""Which of a file's layers, or a workbook's sheets, to read."""

from collections.abc import Sequence

from fem_epi.errors import InputError, suggestion
from fem_epi.geo.layer import matching_name


def chosen_layer(
    wanted: str | None, layers: Sequence[str], candidates: Sequence[str], name: str, word: str = "layer"
) -> str:
    """The layer that the user named, or else the only candidate."""
    if wanted is not None:
        if (title := matching_name(wanted, layers)) is None:
            raise InputError(f"{name} has no {word} '{wanted}'. {suggestion(wanted, layers)}")
        return title
    candidates = candidates or layers
    if not candidates:
        raise InputError(f"{name} holds no map layer. Give a GeoJSON, Shapefile, GeoPackage or OSM file.")
    if len(candidates) > 1:
        raise InputError(
            f"{name} has several {word}s that could be meant: {', '.join(candidates[:30])}. "
            f'Choose one, as in {{ file = "...", {word} = "{candidates[0]}" }}.'
        )
    return candidates[0]
