"""Saving a run as it goes, stopping it when asked to, and taking it up again."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.parallel import on_root
from fem_epi.results.checkpoint import Nodal, read_nodal, write_checkpoint
from fem_epi.results.files import sync
from fem_epi.results.observer import Observer
from fem_epi.simulation.stopping import Stopping
from fem_epi.simulation.time_loop import TimeLoop
from fem_epi.stopwatch import timed


class Checkpoints(Observer):
    """Saves the loop and its observers `every` so often, when it is stopped, and at its end.

    `facts` are kept with each checkpoint. Without a `folder`, it only stops the loop.
    """

    def __init__(
        self,
        loop: TimeLoop,
        folder: Path | None,
        every: float | None,
        stopping: Stopping,
        facts: Mapping[str, Any],
    ) -> None:
        self._loop, self._folder, self._every = loop, folder, every or math.inf
        self._stopping, self._facts, self._comm = stopping, facts, loop.system.comm
        self._saved = 0.0

    def after_step(self, time: float) -> None:
        loop = self._loop
        loop.stopped = None if loop.done else self._stopping.reason(self._comm)
        due = math.floor(time / self._every + 1e-9) > math.floor(self._saved / self._every + 1e-9)
        if self._folder and (due or loop.stopped or loop.done):
            memory = {
                name: None if value == math.inf else value for name, value in loop.control.memory.items()
            }
            with timed("checkpoints"):
                facts = {**self._facts, "stepper": memory}
                write_checkpoint(self._folder, self._comm, facts, self._nodal(), self._save_observers)
            self._saved = time

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Collective. Put the loop's state and its observers back as they were at a checkpoint."""
        path, control = checkpoint["path"], self._loop.control
        read_nodal(checkpoint, self._nodal(), self._comm)
        control.recall({name: math.inf if v is None else v for name, v in checkpoint["stepper"].items()})
        arrays = on_root(self._comm, lambda: _read_series(path))
        for observer in self._loop.observers:
            observer.load(path, arrays)
        self._saved = control.time

    def _nodal(self) -> Nodal:
        layout = self._loop.system.layout
        blocks = layout.views(self._loop.control.state)
        nodal = {name: (block.nodes, blocks[name]) for name, block in layout.items() if block.nodes}
        for observer in self._loop.observers:
            nodal |= observer.nodal_memory()
        return nodal

    def _save_observers(self, path: Path) -> None:
        arrays: dict[str, Any] = {}
        for observer in self._loop.observers:
            arrays |= observer.save(path)

        def store() -> None:
            np.savez(path / "series.npz", allow_pickle=False, **arrays)
            sync(path / "series.npz")

        on_root(self._comm, store)


def _read_series(path: Path) -> dict[str, Floats]:
    try:
        with np.load(path / "series.npz") as stored:
            return dict(stored)
    except (OSError, ValueError, BadZipFile):
        raise InputError(f"{path} is damaged. Run again from the start.") from None
