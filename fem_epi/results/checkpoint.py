"""Checkpoints, which any number of ranks can read.

checkpoint/current.json names the folder of the last whole one. There, each rank has left its nodes'
keys, sorted, and a row of values for each. A key comes from the mesh's vertices, not from the partition.
"""

import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.builds import geometry_dofmap
from fem_epi.errors import InputError
from fem_epi.fem.elements import nodal_rule
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import Comm, on_root, together
from fem_epi.results.files import replacing, sync
from fem_epi.version import FORMAT

type Nodal = Mapping[str, tuple[Nodes, Floats]]  # arrays (rows, nodes) by name


def find_checkpoint(folder: Path, comm: Comm) -> dict[str, Any] | None:
    """Collective. What is known of the last checkpoint in a result folder; its files are in `path`."""

    def read() -> dict[str, Any] | None:
        if not (path := folder / "checkpoint" / "current.json").exists():
            return None
        try:
            facts = dict(json.loads(path.read_text(encoding="utf-8")))
            number, name = int(facts["format"]), f"{int(facts['serial']):06d}"
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged. Run again from the start.") from None
        if number > FORMAT:
            raise InputError(f"{path} has format {number}, from a later release. Upgrade fem_epi.")
        return facts | {"path": path.with_name(name)}

    return on_root(comm, read)


def write_checkpoint(
    folder: Path, comm: Comm, facts: Mapping[str, Any], nodal: Nodal, extras: Callable[[Path], None]
) -> None:
    """Write a checkpoint into a folder of results.

    Collective, as is `extras`, which adds its own files. The last one goes once this is whole."""
    home = folder / "checkpoint"

    def fresh() -> Path:
        home.mkdir(exist_ok=True)
        serial = 1 + max((int(older.name) for older in _generations(home)), default=0)
        (home / f"{serial:06d}").mkdir()
        return home / f"{serial:06d}"

    path = on_root(comm, fresh)
    spaces = _by_space(nodal)
    try:
        with together(comm):
            boxes = {
                place: _write_part(path / f"{place}-{comm.rank}", nodes, arrays)
                for place, (nodes, arrays) in spaces.items()
            }
        extras(path)
    except OSError:
        on_root(comm, lambda: shutil.rmtree(path, ignore_errors=True))
        raise
    rows = {
        place: {name: len(values) for name, values in arrays.items()} for place, (_, arrays) in spaces.items()
    }
    content = {
        "format": FORMAT,
        "serial": int(path.name),
        "rows": rows,
        "parts": comm.allgather(boxes),
        **facts,
    }
    on_root(comm, lambda: _publish(path, content))


def read_nodal(facts: Mapping[str, Any], nodal: Nodal, comm: Comm) -> None:
    """Collective. Fill these arrays from a checkpoint."""
    with together(comm):
        for place, (nodes, arrays) in _by_space(nodal).items():
            rows = facts["rows"].get(place, {})
            if rows != {name: len(values) for name, values in arrays.items()}:
                raise InputError(f"{facts['path']} holds other compartments or ages. Resume the same model.")
            try:
                values = _read_parts(facts, place, nodes, sum(rows.values()))
            except (OSError, ValueError, EOFError, IndexError):
                raise InputError(f"{facts['path']} is damaged. Run again from the start.") from None
            if values is None:
                raise InputError(f"{facts['path']} was written on another mesh. Resume with the same domain.")
            for name, part in zip(rows, np.split(values, np.cumsum([*rows.values()])[:-1]), strict=True):
                arrays[name][:] = part


def _by_space(nodal: Nodal) -> dict[str, tuple[Nodes, dict[str, Floats]]]:
    spaces: dict[str, tuple[Nodes, dict[str, Floats]]] = {}
    for name, (nodes, values) in nodal.items():
        spaces.setdefault(nodes.place.value, (nodes, {}))[1][name] = values
    return spaces


def _generations(home: Path) -> list[Path]:
    return [path for path in home.iterdir() if path.name.isdecimal()]


def _write_part(stem: Path, nodes: Nodes, arrays: Mapping[str, Floats]) -> list[list[float]] | None:
    """Returns the box around the part's nodes, by which a reader skips it."""
    keys = _keys(nodes)
    order = np.argsort(keys)
    np.save(stem.with_suffix(".keys.npy"), keys[order])
    shape = (nodes.size, sum(map(len, arrays.values())))
    with stem.with_suffix(".npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
        # A copy of the whole state would set the run's peak of memory.
        for rows in np.array_split(order, 32):
            stream.write(
                np.concatenate([values[:, rows] for values in arrays.values()], dtype="<f8").T.tobytes()
            )
    for suffix in (".keys.npy", ".npy"):
        sync(stem.with_suffix(suffix))
    return [nodes.x.min(axis=0).tolist(), nodes.x.max(axis=0).tolist()] if nodes.size else None


def _publish(path: Path, content: Mapping[str, Any]) -> None:
    sync(path)
    with replacing(path.with_name("current.json")) as draft:
        draft.write_text(json.dumps(content), encoding="utf-8")
        sync(draft)
    sync(path.parent)
    for other in _generations(path.parent):
        if other != path:
            shutil.rmtree(other)


def _read_parts(facts: Mapping[str, Any], place: str, nodes: Nodes, rows: int) -> Floats | None:
    keys, values = _keys(nodes), np.zeros((rows, nodes.size))
    read, slack = np.zeros(nodes.size, bool), 1e-9 * np.abs(nodes.x).max(initial=0)
    for rank, boxes in enumerate(facts["parts"]):
        if boxes[place] is None:
            continue
        low, high = np.array(boxes[place])
        if len(near := np.flatnonzero(((nodes.x >= low - slack) & (nodes.x <= high + slack)).all(axis=1))):
            stem = facts["path"] / f"{place}-{rank}"
            theirs = np.load(stem.with_suffix(".keys.npy"), mmap_mode="r")
            at = np.minimum(np.searchsorted(theirs, keys[near]), len(theirs) - 1)
            same = theirs[at] == keys[near]
            values[:, near[same]] = np.load(stem.with_suffix(".npy"), mmap_mode="r")[at[same]].T
            read[near[same]] = True
    return values if read.all() else None


def _keys(nodes: Nodes) -> Integers:
    """For each node, the sum of the hashes of the vertices of the vertex, edge or cell that holds it."""
    geometry = nodes.mesh.geometry
    hashes = _scrambled(np.asarray(geometry.input_global_indices).astype(np.uint64) + np.uint64(1))
    for column in geometry.x[:, : nodes.domain.dimension].T:
        hashes = _scrambled(hashes ^ (column + 0.0).view(np.uint64))
    points, _ = nodal_rule(nodes.shape, nodes.degree)
    holds = np.column_stack([1 - points.sum(axis=1), points]) > 1e-9
    keys = np.zeros(len(nodes.numbers), np.uint64)
    keys[nodes.space.dofmap.list] = hashes[geometry_dofmap(nodes.mesh)] @ holds.T.astype(np.uint64)
    return keys[nodes.dofs]


def _scrambled(bits: Integers) -> Integers:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
