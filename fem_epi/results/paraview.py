"""Fields over time, for ParaView.

`NAME.pvd` lists one `.pvtu` file per time, which joins one binary `.vtu` piece per rank. The list is
replaced only after a frame is complete, so whenever a run dies, all that it lists can be opened.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.elements import subcells
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import on_root, together
from fem_epi.results import vtu
from fem_epi.results.files import replacing
from fem_epi.results.vtx import VtxFrames

LISTED_AT_ONCE = 500  # frames; a longer list is rewritten ever more rarely, and on closing


class Series:
    """One place's fields over time, as files for ParaView.

    Collective throughout. `keep_until` continues a series from that time, on any number of ranks."""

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
        kept = on_root(nodes.comm, lambda: self._trim(keep_until))
        self.numbers, self.times = list(kept), list(kept.values())

    def write(self, time: float, fields: Mapping[str, Floats]) -> None:
        comm, number = self.nodes.comm, self.numbers[-1] + 1 if self.numbers else 0
        stem = self._stem(number)
        values = {name: self.nodes.spread(field)[self.dofs] for name, field in fields.items()}
        with together(comm):
            if comm.rank in self.writers:
                self.piece.write(self.folder / f"{stem}_{comm.rank}.vtu", values)
        with together(comm):
            if comm.rank == 0:
                text = vtu.joined((f"{stem}_{rank}.vtu" for rank in self.writers), fields)
                (self.folder / f"{stem}.pvtu").write_text(f"{text}<!-- time {time!r} -->\n", encoding="utf-8")
                if number % (1 + (number // LISTED_AT_ONCE) ** 2) == 0:
                    self._list([*self.numbers, number], [*self.times, time])
        self.numbers.append(number)
        self.times.append(time)

    def close(self) -> None:
        on_root(self.nodes.comm, lambda: self._list(self.numbers, self.times))

    def _stem(self, number: int) -> str:
        return f"{self.name}_{number:06d}"

    def _list(self, numbers: Iterable[int], times: Iterable[float]) -> None:
        rows = "".join(
            f'<DataSet timestep="{time!r}" file="{self.name}/{self._stem(number)}.pvtu"/>\n'
            for number, time in zip(numbers, times, strict=True)
        )
        if not rows:
            self.index.unlink(missing_ok=True)
            return
        if crs := self.nodes.domain.crs:  # for readers of the folder; two hyphens would end the comment
            rows += f"<!-- crs {quote(crs, '+=:').replace('-', '%2D')} -->\n"
        with replacing(self.index) as draft:
            draft.write_text(vtu.document("Collection", rows), encoding="utf-8")

    def _trim(self, keep_until: float | None) -> dict[int, float]:
        """Drop the frames after a time, or all: from the list, then from the disk. The rest, by number."""
        self.folder.mkdir(parents=True, exist_ok=True)
        pattern = re.compile(rf"{re.escape(self.name)}_(\d{{6,}})(_\d+\.vtu|\.pvtu)")
        ours = {
            path: int(match[1]) for path in self.folder.iterdir() if (match := pattern.fullmatch(path.name))
        }
        kept = {}
        for path in sorted(ours):
            if keep_until is not None and path.suffix == ".pvtu":
                stamp = re.search(rb"<!-- time (\S+) -->", path.read_bytes())
                if stamp and float(stamp[1]) <= keep_until:
                    kept[ours[path]] = float(stamp[1])
        self._list(kept, kept.values())
        for path in [path for path, number in ours.items() if number not in kept]:
            path.unlink()
        return kept
