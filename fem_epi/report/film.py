"""Coarse frames of a run, kept on rank 0 for the overview and the report."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import on_root
from fem_epi.report.raster import Raster, RoadLines
from fem_epi.results.files import replacing

PIXELS = 20_000
ROAD_PIXELS_ACROSS = 500
MOST_FRAMES = 128
NOT_FILMED = ("arrival_time", "peak_time")  # their last frame says it all


class Film:
    """Collective throughout. A long run is thinned evenly; the first and the latest time are kept."""

    def __init__(self, field: Nodes, road: Nodes | None, frames_expected: int) -> None:
        self._field, self._road = field, road
        self.raster = Raster(field.space, PIXELS)
        self.lines = RoadLines(field.domain, ROAD_PIXELS_ACROSS) if road else None
        self.times: list[float] = []
        self.fields: dict[str, list[Floats]] = {}  # for each time, a value per pixel inside
        self.road_fields: dict[str, list[Floats]] = {}  # for each time, a value per segment
        self._stride, self._seen = max(1, math.ceil((frames_expected - 1) / MOST_FRAMES)), 0

    def add(self, time: float, fields: Mapping[str, Floats], road_fields: Mapping[str, Floats]) -> None:
        """Add a frame from values at the owned nodes."""
        if self.times and time <= self.times[-1]:
            return
        if self._seen and (self._seen - 1) % self._stride:
            self._keep(slice(-1))
        self.times.append(float(time))
        for name, values in fields.items():
            if name not in NOT_FILMED:
                frame = self.raster.sample(self._field.spread(values))
                self.fields.setdefault(name, []).append(frame.astype(np.float32))
        for name, values in road_fields.items():
            if name not in NOT_FILMED and self.lines and self._road:
                frame = self.lines.sample(self._road.space, self._road.spread(values))
                self.road_fields.setdefault(name, []).append(frame.astype(np.float32))
        if len(self.times) > MOST_FRAMES + 1 and self._seen % (2 * self._stride) == 0:
            self._keep(slice(None, None, 2))
            self._stride *= 2
        self._seen += 1

    def save(self, path: Path) -> None:
        """Store the frames beside a checkpoint."""

        def store() -> None:
            arrays: dict[str, Any] = {
                f"field {name}": np.array(frames) for name, frames in self.fields.items()
            }
            arrays |= {f"road {name}": np.array(frames) for name, frames in self.road_fields.items()}
            arrays |= {"times": np.array(self.times), "counters": np.array([self._stride, self._seen])}
            arrays["inside"] = self.raster.inside
            arrays["segments"] = self.lines.segments if self.lines else np.empty((0, 2, 2))
            with replacing(path) as draft, draft.open("wb") as stream:
                np.savez(stream, allow_pickle=False, **arrays)

        on_root(self._field.comm, store)

    def load(self, path: Path) -> None:
        """Take up the frames that `save` stored, on any number of ranks."""
        self.times, self._stride, self._seen = on_root(self._field.comm, lambda: self._read(path))

    def _read(self, path: Path) -> tuple[list[float], int, int]:
        with np.load(path) as stored:
            self.fields, self.road_fields = {}, {}
            # Another partition lists the segments in another order, and may round a border pixel otherwise.
            pixels = np.maximum(np.cumsum(stored["inside"]) - 1, 0)[self.raster.inside.ravel()]
            segments = _nearest(stored["segments"], self.lines.segments) if self.lines else []
            for key in stored.files:
                kind, _, name = key.partition(" ")
                if kind == "field":
                    self.fields[name] = list(stored[key][:, pixels])
                elif kind == "road":
                    self.road_fields[name] = list(stored[key][:, segments])
            stride, seen = stored["counters"].tolist()
            return stored["times"].tolist(), stride, seen

    def _keep(self, part: slice) -> None:
        self.times = self.times[part]
        for frames in (*self.fields.values(), *self.road_fields.values()):
            frames[:] = frames[part]


def _nearest(stored: Floats, wanted: Floats) -> list[int]:
    from scipy.spatial import KDTree

    return list(KDTree(stored.mean(axis=1)).query(wanted.mean(axis=1))[1])
