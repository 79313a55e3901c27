"""The fields at each output time: ParaView's files, and the report's film."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_epi.arrays import Floats
from fem_epi.fem.nodes import traced
from fem_epi.parallel import on_root
from fem_epi.results.observer import Observer
from fem_epi.results.settings import Output
from fem_epi.simulation.history import Snapshot
from fem_epi.system.system import System

if TYPE_CHECKING:
    from fem_epi.report.film import Film
    from fem_epi.results.paraview import Series


class Frames(Observer):
    """Writes into `folder` what `output` asks for, at `count` output times."""

    def __init__(
        self,
        system: System,
        output: Output,
        folder: Path,
        count: int,
        snapshot: Callable[[float, Floats], Snapshot],
    ) -> None:
        self._system, self._output, self._folder, self._snapshot = system, output, folder, snapshot
        self._series: list[Series] = []
        self.film: Film | None = None
        if output.pictures or output.film:
            from fem_epi.report.film import Film

            self.film = Film(system.field, system.road, count)

    def on_start(self, resumed_at: float | None) -> None:
        if self._output.fields:
            from fem_epi.results.paraview import Series

            self._series = [
                Series(self._folder, place.value, nodes, self._output.format, resumed_at)
                for place, nodes in self._system.coefficients.nodes.items()
            ]

    def on_output(self, time: float, state: Floats) -> None:
        if not (self._series or self.film):
            return
        snapshot, field, road = self._snapshot(time, state), self._system.field, self._system.road
        nodal = snapshot.nodal()
        in_field, on_roads = (
            {name: values for name, (home, values) in nodal.items() if home is nodes}
            for nodes in (field, road)
        )
        if self.film:
            self.film.add(time, in_field, on_roads)
        if road and self._series:
            on_roads |= {
                name: traced(field, road, values)[road.dofs] for name, values in snapshot.milestones.items()
            }
        for series, fields in zip(self._series, (in_field, on_roads), strict=False):
            series.write(time, fields)

    def on_finish(self) -> None:
        for series in self._series:
            series.close()

    def save(self, folder: Path) -> Mapping[str, Any]:
        if self.film:
            self.film.save(folder / "film.npz")
        return {}

    def load(self, folder: Path, arrays: Mapping[str, Floats]) -> None:
        if self.film and on_root(self._system.comm, (folder / "film.npz").exists):
            self.film.load(folder / "film.npz")
