"""Everything that a run keeps as it goes: tables, milestones, the audit and, with a folder, files."""

import datetime as dt
import time as clock
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.nodes import traced
from fem_epi.parallel import on_root, together
from fem_epi.results.audit import Audit
from fem_epi.results.checkpoint import Nodal
from fem_epi.results.files import sync
from fem_epi.results.milestones import Milestones
from fem_epi.results.settings import Output
from fem_epi.results.tables import Tables
from fem_epi.simulation.result import Snapshot
from fem_epi.system.system import System

_TABLE_SHARE = 0.02  # of the run's time, for rewriting the tables as they grow


class Recorder:
    """Everything here is collective."""

    def __init__(
        self,
        system: System,
        state: Floats,
        output: Output,
        date: dt.date | None,
        folder: Path | None,
        frames: int,
    ) -> None:
        self.system, self.output, self.folder = system, output, folder
        self.tables, self.audit = Tables(system, output, date), Audit(system)
        self.milestones = Milestones(system, output.arrival_threshold, system.layout.densities(state))
        self._series: list[Any] = []
        self._tables_due, self._rows_written = 0.0, 0
        self.film = None
        if folder and output.pictures:
            from fem_epi.report.film import Film

            self.film = Film(system.field, system.road, frames)

    def open(self, keep_until: float | None) -> None:
        """Start the ParaView files, or continue them from a time."""
        if self.folder and self.output.fields:
            from fem_epi.results.paraview import Series

            spaces = {"field": self.system.field, "roads": self.system.road}
            self._series = [
                Series(self.folder, name, nodes, self.output.format, keep_until)
                for name, nodes in spaces.items()
                if nodes
            ]

    def step(self, time: float, state: Floats) -> None:
        densities = self.system.layout.densities(state)
        self.milestones.update(time, densities)
        self.audit.step(densities)

    def snapshot(self, time: float, state: Floats) -> Snapshot:
        milestones = self.milestones.fields(time, self.system.layout.densities(state))
        return Snapshot(time=time, system=self.system, state=state.copy(), milestones=milestones)

    def record(self, time: float, state: Floats, sown: float) -> None:
        """Take in an output time, by which outbreaks have added `sown` people."""
        densities, counts = self.system.layout.densities(state), self.system.head_counts(state)
        self.audit.output(densities, counts, sown)
        self.tables.add(time, state, counts)
        if self._series or self.film:
            self._frame(self.snapshot(time, state))
        if self.folder:
            with together(self.system.comm):
                if clock.monotonic() >= self._tables_due:
                    self._write_tables()

    def _frame(self, snapshot: Snapshot) -> None:
        field, road = self.system.field, self.system.road
        nodal = snapshot.nodal()
        on_land, on_road = (
            {name: v for name, (n, v) in nodal.items() if n is nodes} for nodes in (field, road)
        )
        if self.film:
            self.film.add(snapshot.time, on_land, on_road)
        if road and self._series:
            on_road |= {
                name: traced(field, road, each)[road.dofs] for name, each in snapshot.milestones.items()
            }
        for series, fields in zip(self._series, (on_land, on_road), strict=False):
            series.write(snapshot.time, fields)

    def _write_tables(self) -> None:
        started, rows = clock.monotonic(), len(self.tables.times)
        if self.folder and self.system.comm.rank == 0 and rows > self._rows_written:
            self.tables.write(self.folder)
        self._rows_written = rows
        self._tables_due = started + (clock.monotonic() - started) / _TABLE_SHARE

    def flush(self) -> None:
        """Bring the tables on disk up to date."""
        with together(self.system.comm):
            self._write_tables()

    def close(self) -> None:
        for series in self._series:
            series.close()
        self.flush()

    def nodal_memory(self) -> Nodal:
        """The arrays over nodes that a checkpoint saves and fills."""
        return {
            f"milestone {name}": (self.system.field, each[None])
            for name, each in self.milestones.arrays.items()
        }

    def save(self, path: Path) -> None:
        """Put the rest of its memory in a checkpoint's folder."""
        arrays: Mapping[str, Any] = {
            **self.tables.rows,
            **self.audit.gather(),
            "steps": self.milestones.times,
        }

        def store() -> None:
            np.savez(path / "series.npz", allow_pickle=False, **arrays)
            sync(path / "series.npz")

        on_root(self.system.comm, store)
        if self.film:
            self.film.save(path / "film.npz")

    def load(self, path: Path) -> None:
        def read() -> dict[str, Floats]:
            try:
                with np.load(path / "series.npz") as stored:
                    return dict(stored)
            except (OSError, ValueError, BadZipFile):
                raise InputError(f"{path} is damaged. Run again from the start.") from None

        arrays = on_root(self.system.comm, read)
        self.tables.rows = {name: list(arrays[name]) for name in self.tables.rows}
        self.audit.arrays = {name: arrays[name] for name in self.audit.arrays}
        self.milestones.times = arrays["steps"].tolist()
        if self.film and on_root(self.system.comm, (path / "film.npz").exists):
            self.film.load(path / "film.npz")
