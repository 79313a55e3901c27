"""Whatever follows a run: tables, frames, checkpoints, progress and the checks on accuracy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_epi.arrays import Floats
from fem_epi.results.checkpoint import Nodal
from fem_epi.system.events import Event


class Observer:
    """The time loop calls these methods, on all ranks, in the order in which its observers are listed.

    Each does nothing by default. A state is only lent: copy what must outlast the call.
    """

    def on_start(self, resumed_at: float | None) -> None:
        """The run begins, or goes on from a checkpoint at this time."""

    def on_step(self, time: float, state: Floats) -> None:
        """A step has ended. The outputs within it, and the events at its end, are still to come."""

    def on_output(self, time: float, state: Floats) -> None:
        """An output time has been reached."""

    def on_event(self, event: Event) -> None:
        """An event has happened. A resumed run repeats this call for those before its checkpoint."""

    def after_step(self, time: float) -> None:
        """A step is over, with its outputs and events, so that a checkpoint could be written."""

    def on_finish(self) -> None:
        """The run has ended, has been stopped or has failed."""

    def nodal_memory(self) -> Nodal:
        """Its arrays over nodes, which a checkpoint saves, and fills in place when it is read."""
        return {}

    def save(self, folder: Path) -> Mapping[str, Any]:
        """Write any files of its own into a checkpoint, and give the small arrays to keep with them."""
        return {}

    def load(self, folder: Path, arrays: Mapping[str, Floats]) -> None:
        """Take up what `save` kept."""
