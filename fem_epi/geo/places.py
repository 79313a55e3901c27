"""A named place's border and roads from OpenStreetMap, through OSMnx. Each is downloaded once."""

import hashlib
import itertools
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import shapely

from fem_epi.cache import cache_folder
from fem_epi.errors import InputError
from fem_epi.geo.road_classes import ROAD_TAGS, Classes

_BUSY = (429, 502, 504)  # OSMnx would wait and ask again for ever
_RETRIES = 5
_EXTRACT = "Try again later, or download an extract and give it as file."


def downloaded(place: str, classes: Classes | None, key: str) -> Path:
    """A GeoJSON file of the place's roads of these classes, or without `classes` of its border."""
    if classes is None:
        return _cached(
            place, "border", key, lambda osmnx: osmnx.geocode_to_gdf(place)[["display_name", "geometry"]]
        )
    names = classes.names and sorted(classes.names)
    for name in names or ():
        if not re.fullmatch(r"[a-z_]+", name):
            raise InputError(f'{key}.classes holds {name!r}. List highway values, such as "motorway".')

    def roads(osmnx: Any) -> Any:
        border = shapely.from_geojson(downloaded(place, None, key).read_text(encoding="utf-8")).geoms[0]
        ways = osmnx.features_from_polygon(shapely.make_valid(border), {"highway": names or True})
        lines = ways[ways.geom_type == "LineString"]
        return lines.reindex(columns=[*ROAD_TAGS, "geometry"]).reset_index(drop=True)

    return _cached(place, f"roads {names}", key, roads)


def _cached(place: str, part: str, key: str, fetch: Callable[[Any], Any]) -> Path:
    digest = hashlib.sha256(repr((place.strip().casefold(), part)).encode()).hexdigest()
    path = cache_folder("places") / f"{digest[:32]}.geojson"
    if not path.is_file():
        with _session(f"{key}.place: {place!r}") as osmnx:
            text = fetch(osmnx).to_json(drop_id=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    return path


@contextmanager
def _session(name: str) -> Iterator[Any]:
    """OSMnx with its failures explained, and its answers in our cache, so that a long download resumes."""
    try:
        import osmnx
    except ImportError:
        raise InputError(f'{name} needs OSMnx. Install it with: pip install "fem_epi[osm]"') from None
    settings = osmnx.settings
    before = settings.cache_folder, settings.requests_kwargs
    settings.cache_folder = cache_folder("osmnx")
    settings.requests_kwargs = before[1] | {"hooks": {"response": _inspector(name)}}
    try:
        yield osmnx
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name} cannot be downloaded ({str(error)[:200]}). {_EXTRACT}") from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{name} is not an area that OpenStreetMap has these data for ({str(error)[:200]}). "
            'Check the classes, and name it in full, as in "Lombardy, Italy".'
        ) from None
    finally:
        settings.cache_folder, settings.requests_kwargs = before


def _inspector(name: str) -> Callable[..., None]:
    refusals = itertools.count(1)

    def inspect(response: Any, **_: Any) -> None:
        if response.url.endswith("/status"):
            return
        if not response.ok and (response.status_code not in _BUSY or next(refusals) > _RETRIES):
            raise InputError(f"{name} cannot be downloaded (status {response.status_code}). {_EXTRACT}")
        # Overpass reports a query that ran out of time as a success, with part of the roads.
        if re.search(rb'"remark"\s*:\s*"runtime', response.content):
            raise InputError(f"{name} came back incomplete: the server gave up. {_EXTRACT}")

    return inspect
