"""Whether a run keeps its people and stays above zero."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fem.term import BORN, THROUGH_WALLS
from fem_epi.results.observer import Observer
from fem_epi.system.events import Event
from fem_epi.system.system import System

DRIFT_WARNING = 1e-6
UNDERSHOOT_WARNING = 1e-3


class Audit(Observer):
    """Follows the head count, and how far each compartment dips below zero."""

    def __init__(self, system: System) -> None:
        self._system = system
        counts = system.head_counts(system.start)
        self._people = sum(counts[name] for name in system.people)
        self._most = 0.0  # the largest head count so far, to which rounding is relative
        self._added = 0.0  # by outbreaks
        size = len(system.unknowns)
        self.arrays: dict[str, Floats] = {
            "peaks": np.zeros(size),
            "dips": np.zeros(size),
            "drift": np.zeros(1),
        }
        if THROUGH_WALLS in system.layout:
            self.arrays["lost"] = np.zeros(1)

    def on_event(self, event: Event) -> None:
        self._added += event.people_added

    def on_step(self, time: float, state: Floats) -> None:
        densities = self._system.layout.densities(state)
        self._raise("peaks", [densities[name].max(initial=0) for name in self._system.unknowns])

    def on_output(self, time: float, state: Floats) -> None:
        self.on_step(time, state)
        densities, counts = self._system.layout.densities(state), self._system.head_counts(state)
        self._raise("dips", [-densities[name].min(initial=0) for name in self._system.unknowns])
        people = sum(counts[name] for name in self._system.people)
        expected = self._people + self._added + counts.get(BORN, 0.0) + counts.get(THROUGH_WALLS, 0.0)
        if THROUGH_WALLS in counts:
            self.arrays["lost"] = np.array([0.0 - counts[THROUGH_WALLS]])
        self._most = max(self._most, self._people + self._added, expected)
        self._raise("drift", [abs(people - expected) / (self._most or 1.0)])

    def save(self, folder: Path) -> Mapping[str, Floats]:
        return self.gather()

    def load(self, folder: Path, arrays: Mapping[str, Floats]) -> None:
        self.arrays = {name: arrays[name] for name in self.arrays}

    def _raise(self, name: str, values: ArrayLike) -> None:
        np.maximum(self.arrays[name], values, out=self.arrays[name])

    def gather(self) -> dict[str, Floats]:
        """Collective. `arrays` over all ranks."""
        return {name: np.max(self._system.comm.allgather(own), axis=0) for name, own in self.arrays.items()}

    def verdict(self) -> dict[str, float]:
        """Collective. The figures for the summary; it warns of those that are large."""
        peaks, dips, (drift,), *lost = self.gather().values()
        shares = dips / np.where(peaks > 0, peaks, np.where(dips > 0, dips, 1.0))
        finer = "a smaller solver.age_step" if self._system.ageing else "solver.degree = 1"
        for name, share in zip(self._system.unknowns, shares, strict=True):
            if share > UNDERSHOOT_WARNING:
                warn(
                    f"{name} fell below zero by {share:.2g} of its peak. Refine the mesh, smooth the initial "
                    f"state, or set {finer}."
                )
        if drift > DRIFT_WARNING:
            warn(f"The head count changed by {drift:.2g} of itself. Check that own terms conserve people.")
        figures = {"population_drift": float(drift), "worst_undershoot": float(shares.max()) + 0.0}
        return figures | {"lost_at_walls": float(lost[0][0])} if lost else figures
