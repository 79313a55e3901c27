"""Fields over time as ADIOS2 datasets, which take a few files however many ranks write them.

DOLFINx cannot append to a dataset, so each resumed run starts a part of its own: `NAME.bp`, then
`NAME_2.bp`. `NAME.bp.json` lists the parts with their times. Frames that a killed run wrote after its
last checkpoint stay where they are, and the next part starts after them.
"""

import errno
import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dolfinx
from dolfinx import fem

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import on_root
from fem_epi.results.files import write_json

MESH_NUMBERS = 16  # per point, with its ghosts, at most
SPARE_BYTES = 1 << 24


class VtxFrames:
    """Collective throughout. The frames in `NAME.bp` and its later parts."""

    def __init__(self, folder: Path, name: str, nodes: Nodes, keep_until: float | None) -> None:
        if not dolfinx.has_adios2:
            raise InputError('output.format = "vtx" needs a DOLFINx built with ADIOS2. Use "vtu".')
        self.folder, self.name, self.nodes = folder, name, nodes
        self.index = folder / f"{name}.bp.json"
        # VTX takes Lagrange elements only. This is the smallest that holds the field exactly.
        degree = nodes.space.ufl_element().embedded_superdegree
        self.space = fem.functionspace(nodes.mesh, ("Lagrange", degree))
        self.functions: dict[str, fem.Function] = {}
        self.writer: Any = None
        self.parts = on_root(nodes.comm, lambda: self._earlier_parts(resuming=keep_until is not None))
        self.times = [time for times in self.parts.values() for time in times]

    def write(self, time: float, fields: Mapping[str, Floats]) -> None:
        on_root(self.nodes.comm, lambda: self._require_room(len(fields)))
        if self.writer is None or fields.keys() != self.functions.keys():
            self._start_part(list(fields))
        for name, values in fields.items():
            self.functions[name].interpolate(self.nodes.function(values))
            self.functions[name].x.scatter_forward()
        self.writer.write(time)
        self.times.append(time)
        self.parts[next(reversed(self.parts))].append(time)
        on_root(self.nodes.comm, lambda: write_json(self.index, {"parts": self.parts}))

    def close(self) -> None:
        if self.writer is not None:
            self.writer.close()
            self.writer = None

    def _require_room(self, fields: int) -> None:
        """On several ranks, ADIOS2 hangs when a write fails. So ask first, for a frame and the mesh."""
        needed = 8 * self.space.dofmap.index_map.size_global * (fields + MESH_NUMBERS) + SPARE_BYTES
        if shutil.disk_usage(self.folder).free < needed:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self.folder / f"{self.name}.bp"))

    def _start_part(self, names: list[str]) -> None:
        from dolfinx.io import VTXMeshPolicy, VTXWriter

        self.close()
        part = f"{self.name}_{len(self.parts) + 1}.bp" if self.parts else f"{self.name}.bp"
        self.parts[part] = []
        self.functions = {name: fem.Function(self.space, name=name) for name in names}
        functions = list(self.functions.values())
        self.writer = VTXWriter(self.nodes.comm, self.folder / part, functions, "BP5", VTXMeshPolicy.reuse)

    def _earlier_parts(self, *, resuming: bool) -> dict[str, list[float]]:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not resuming:
            self.index.unlink(missing_ok=True)
        parts = json.loads(self.index.read_text(encoding="utf-8"))["parts"] if self.index.exists() else {}
        for path in self.folder.iterdir():
            if re.fullmatch(rf"{re.escape(self.name)}(_\d+)?\.bp", path.name) and path.name not in parts:
                shutil.rmtree(path)
        return parts
