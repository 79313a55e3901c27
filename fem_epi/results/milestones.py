"""When the epidemic arrives and peaks at each node, followed at every step."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.places import FIELD
from fem_epi.fem.term import INFECTIONS
from fem_epi.parallel import largest
from fem_epi.results.checkpoint import Nodal
from fem_epi.results.observer import Observer
from fem_epi.system.system import System
from fem_epi.system.units import infected_hosts


class Milestones(Observer):
    """The epidemic arrives at a node when the share `threshold` of its susceptible has been infected.

    One species has no susceptible. It arrives when its births reach that share of its highest first density.
    """

    def __init__(self, system: System, threshold: float) -> None:
        self._system, densities = system, system.layout.densities(system.start)
        self._infected = [name for name in infected_hosts(system) if system.unknowns[name].place is FIELD]
        self._susceptible = system.susceptible
        self._enough = np.where(self._susceptible > 0, threshold * self._susceptible, np.inf)
        infected, size = self._sum(densities), len(self._enough)
        if all(unknown.infected for unknown in system.unknowns.values()):
            first = [infected, *(outbreak.density for outbreak in system.outbreaks)]
            self._enough[:] = threshold * largest(system.comm, first) or np.inf
        self.times = [0.0, 0.0]  # of "earlier" and "latest"
        self.arrays = {
            "arrival": np.full(size, np.nan),
            "peak": np.zeros(size),
            "height": infected.copy(),
            "earlier": infected.copy(),
            "latest": infected,
            "infections": np.zeros(size),
        }

    def _sum(self, densities: Mapping[str, Floats]) -> Floats:
        return sum((densities[name] for name in self._infected), np.zeros(len(self._enough)))

    def nodal_memory(self) -> Nodal:
        return {
            f"milestone {name}": (self._system.field, values[None]) for name, values in self.arrays.items()
        }

    def save(self, folder: Path) -> Mapping[str, list[float]]:
        return {"steps": self.times}

    def load(self, folder: Path, arrays: Mapping[str, Floats]) -> None:
        self.times = arrays["steps"].tolist()

    def on_step(self, time: float, state: Floats) -> None:
        densities = self._system.layout.densities(state)
        infected = self._sum(densities)
        self._arrivals(time, densities[INFECTIONS])
        self._peaks(time, infected)
        self.arrays |= {"earlier": self.arrays["latest"], "latest": infected}
        self.arrays["infections"][:] = densities[INFECTIONS]
        self.times = [self.times[1], time]

    def _arrivals(self, time: float, infections: Floats) -> None:
        new = np.flatnonzero((infections >= self._enough) & np.isnan(self.arrays["arrival"]))
        before, after, enough = self.arrays["infections"][new], infections[new], self._enough[new]
        # Growth is exponential when the epidemic arrives, unless it starts there within this step.
        with np.errstate(all="ignore"):
            steady = np.log(enough / before) / np.log(after / before)
            share = np.where(before > after / 100, steady, (enough - before) / (after - before))
        self.arrays["arrival"][new] = self.times[1] + share * (time - self.times[1])

    def _peaks(self, time: float, infected: Floats) -> None:
        """The top of the parabola through three steps, where the middle one is the highest yet."""
        latest, (first, middle) = self.arrays["latest"], self.times
        new = np.flatnonzero((latest > self.arrays["height"]) & (latest >= infected))
        with np.errstate(all="ignore"):
            rise = (latest[new] - self.arrays["earlier"][new]) / (middle - first)
            fall = (latest[new] - infected[new]) / (time - middle)
            top = (first + middle) / 2 + rise / (rise + fall) * (time - first) / 2
        self.arrays["peak"][new] = np.where(np.isfinite(top), top, middle)
        self.arrays["height"][new] = latest[new]

    def fields(self, time: float, densities: Mapping[str, Floats]) -> dict[str, Floats]:
        """As known at a time within the last step; NaN where it has not happened yet, or nobody lives."""
        arrived = self.arrays["arrival"] <= time
        peaked = arrived & (self.arrays["peak"] <= time) & (self.arrays["latest"] <= self.arrays["height"])
        return {
            "arrival_time": np.where(arrived, self.arrays["arrival"], np.nan),
            "peak_time": np.where(peaked, self.arrays["peak"], np.nan),
            "attack_rate": densities[INFECTIONS] / np.where(self._susceptible > 0, self._susceptible, np.nan),
        }
