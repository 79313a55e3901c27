"""Fields over time, for ParaView.

`NAME.pvd` lists one `.pvtu` file per time, which joins one binary `.vtu` piece per rank. The list is
replaced only after a frame is complete, so whenever a run dies, all that it lists can be opened.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.operators.elements import subcells
from fem_epi.operators.nodes import Nodes
from fem_epi.output import vtu
from fem_epi.output.files import replacing
from fem_epi.output.vtx import VtxFrames
from fem_epi.parallel import on_root, together


class Series:
    """Collective throughout. `keep_until` continues a series from that time, on any number of ranks."""

    def __init__(
        self, folder: Path, name: str, nodes: Nodes, format: str = "vtu", keep_until: float | None = None
    ) -> None:
        kind = VtxFrames if format == "vtx" else VtuFrames
        self._frames: VtuFrames | VtxFrames = kind(Path(folder), name, nodes, keep_until)

    def write(self, time: float, fields: Mapping[str, Floats]) -> None:
        """Add a frame from values at the owned nodes, unless the series has reached `time` already."""
        if not self._frames.times or time > self._frames.times[-1]:
            self._frames.write(float(time), fields)

    def close(self) -> None:
        """Finish the files."""
        if isinstance(self._frames, VtxFrames):
            self._frames.close()


class VtuFrames:
    """The frames under `NAME.pvd`, kept in the folder `NAME`."""

    def __init__(self, folder: Path, name: str, nodes: Nodes, keep_until: float | None) -> None:
        self.nodes, self.name = nodes, name
        self.folder, self.index = folder / name, folder / f"{name}.pvd"
        self.dofs, renumbered = np.unique(nodes.cells, return_inverse=True)
        cuts = np.array(subcells(nodes.shape, nodes.degree))
        cells = renumbered.reshape(nodes.cells.shape)[:, cuts].reshape(-1, cuts.shape[1])
        self.piece = vtu.Piece(nodes.dof_x[self.dofs], cells)
        self.writers = np.flatnonzero(nodes.comm.allgather(len(cells)))  # a rank may own no road
        self.times = on_root(nodes.comm, lambda: self._trim(keep_until))

    def write(self, time: float, fields: Mapping[str, Floats]) -> None:
        comm, stem = self.nodes.comm, self._stem(len(self.times))
        values = {name: self.nodes.spread(field)[self.dofs] for name, field in fields.items()}
        with together(comm):
            if comm.rank in self.writers:
                self.piece.write(self.folder / f"{stem}_{comm.rank}.vtu", values)
        with together(comm):
            if comm.rank == 0:
                text = vtu.joined((f"{stem}_{rank}.vtu" for rank in self.writers), fields)
                (self.folder / f"{stem}.pvtu").write_text(text, encoding="utf-8")
                self._list([*self.times, time])
        self.times.append(time)

    def _stem(self, frame: int) -> str:
        return f"{self.name}_{frame:06d}"

    def _list(self, times: list[float]) -> None:
        rows = (
            f'<DataSet timestep="{time!r}" file="{self.name}/{self._stem(frame)}.pvtu"/>\n'
            for frame, time in enumerate(times)
        )
        with replacing(self.index) as draft:
            draft.write_text(vtu.document("Collection", "".join(rows)), encoding="utf-8")

    def _trim(self, keep_until: float | None) -> list[float]:
        """Drop the frames after a time, or all of them: first from the list, then from the disk."""
        times = [] if keep_until is None else [time for time in self._listed() if time <= keep_until]
        self.folder.mkdir(parents=True, exist_ok=True)
        if times:
            self._list(times)
        else:
            self.index.unlink(missing_ok=True)
        for path in self.folder.iterdir():
            match = re.fullmatch(rf"{re.escape(self.name)}_(\d{{6,}})(_\d+\.vtu|\.pvtu)", path.name)
            if match and int(match[1]) >= len(times):
                path.unlink()
        return times

    def _listed(self) -> list[float]:
        try:
            return [float(row.attrib["timestep"]) for row in ElementTree.parse(self.index).iter("DataSet")]
        except (FileNotFoundError, ElementTree.ParseError, KeyError, ValueError) as error:
            raise InputError(
                f"{self.index} is missing or damaged, so its frames cannot be continued. "
                "Restore it, or start again with --force."
            ) from error
