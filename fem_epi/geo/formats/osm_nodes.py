"""The places of chosen OpenStreetMap nodes, in memory that does not depend on how large their ids are."""

from array import array
from collections.abc import Collection, Iterator

import numpy as np
import osmium

from fem_epi.arrays import Floats, Integers

# Osmium's filter is a bitmap, which takes 4 MB for each range of 2**25 ids that it touches: 1.6 GB for
# the ids of today. So it is given a few ranges at a time.
_RANGE_BITS, _RANGE_BYTES = 25, 4 << 20
_LEAST_MEMORY = 200 << 20
_LARGEST_ID = 1 << 40
_SMALL_FILE = 500_000  # bytes: its nodes are quicker to look at one by one
_BYTES_PER_WANTED = 30  # in a file with fewer, most nodes are wanted, and the filter saves nothing


def locations(file: osmium.io.File, size: int, node_ids: Integers, deleted: Collection[int]) -> Floats:
    """Each node's longitude and latitude; NaN if the file, of `size` bytes, lacks it."""
    wanted, places = np.unique(node_ids, return_inverse=True)
    lonlat = np.full((len(wanted), 2), np.nan)
    for batch in _batches(wanted, size):
        nodes = osmium.FileProcessor(file, osmium.osm.NODE)
        if batch is not None:
            nodes.with_filter(osmium.filter.IdFilter(batch.tolist()))
        ids, coordinates = array("q"), array("d")
        for node in nodes:
            assert isinstance(node, osmium.osm.Node)
            if (location := node.location).valid():
                ids.append(node.id)
                coordinates.extend((location.lon, location.lat))
        del nodes
        used = np.isin(ids, wanted)
        lonlat[np.searchsorted(wanted, np.array(ids)[used])] = np.reshape(coordinates, (-1, 2))[used]
    lonlat[np.isin(wanted, list(deleted))] = np.nan
    return lonlat[places]


def _batches(wanted: Integers, size: int) -> Iterator[Integers | None]:
    """The ids to filter by in each pass over the file; None for no filter."""
    if not len(wanted):
        return
    # Editors give new nodes negative ids, which the filter cannot hold.
    if size < max(_SMALL_FILE, _BYTES_PER_WANTED * len(wanted)) or wanted[0] < 0 or wanted[-1] > _LARGEST_ID:
        yield None
        return
    _, firsts = np.unique(wanted >> _RANGE_BITS, return_index=True)
    ranges = max(_LEAST_MEMORY, size) // _RANGE_BYTES
    yield from np.split(wanted, firsts[ranges::ranges])
