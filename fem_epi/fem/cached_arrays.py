"""Arrays that are slow to make for a rank's nodes, kept in the cache from one run to the next."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fem_epi.cache import cache_folder, code_digest, publishing_file
from fem_epi.errors import recorded_messages, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import anywhere, on_root


def kept(nodes: Nodes, source: str, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The arrays that `make` gives, from the cache if they are there.

    Collective, as is `make`. `source` must differ whenever the arrays would on the same nodes."""
    own = hashlib.sha256(nodes.dof_x.tobytes() + nodes.cells.tobytes() + nodes.numbers.tobytes()).hexdigest()
    code = on_root(nodes.comm, lambda: code_digest("geo", "fem", "mapdata"))
    name = repr((source, code, nodes.domain.crs, nodes.comm.allgather(own), nodes.comm.rank))
    path = cache_folder("arrays") / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.npz"
    arrays: dict[str, Any] = {}
    with suppress(OSError, ValueError, EOFError, BadZipFile), np.load(path) as stored:
        arrays = dict(stored)
    if not anywhere(nodes.comm, not arrays):
        for text in arrays.pop("warnings").tolist():
            warn(text)
        return arrays
    with recorded_messages() as warnings:
        arrays = {name: np.asarray(values) for name, values in make().items()}
    with publishing_file(path) as draft:
        np.savez(draft, allow_pickle=False, warnings=np.array(warnings, str), **arrays)
    return arrays
