"""A folder of results, opened again."""

from __future__ import annotations

import json
import tomllib
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_epi.calendar import Calendar, Time
from fem_epi.errors import InputError, silenced
from fem_epi.fem.nodes import nodes_of
from fem_epi.geo.sources import fingerprint
from fem_epi.report.notebook import cell_html
from fem_epi.report.page import Table
from fem_epi.results import reading
from fem_epi.results.contours import crossings, joined, round_times
from fem_epi.results.data_frames import DataFrames, Makers, tables_in
from fem_epi.results.features import (
    Columns,
    Features,
    isochrone_features,
    point_features,
    segment_features,
)
from fem_epi.results.layers import ISOCHRONES, Layers
from fem_epi.scenario.document import input_files, read_document
from fem_epi.scenario.record import SCENARIO_FILE, VERSIONS_FILE, read_record
from fem_epi.scenario.scenario import Scenario, build_scenario
from fem_epi.simulation.resuming import with_kept_mesh
from fem_epi.version import FORMAT

_MAIN_TABLES = ("totals", "fit", "links")


def open_results(folder: str | PathLike[str], time: Time | None = None) -> SavedResults:
    """Open the folder that a command, or a function with a `folder`, has written. Not collective.

    Args:
        folder: The folder, from this release or an earlier one.
        time: The output time, or its date, that the layers "field", "roads" and "regions" show.
            Default: the last.

    Returns:
        The results, with `to_pandas`, `to_geopandas` and `summary`. Jupyter shows them as a page.
    """
    return SavedResults(Path(folder), time)


class SavedResults(DataFrames):
    """What `open_results` gives. A file is read when its frame is asked for.

    Attributes:
        folder: Where the files are.
        summary: The content of the command's JSON file, such as summary.json or analysis.json.
    """

    def __init__(self, folder: Path, time: Time | None = None) -> None:
        self.folder = folder
        paths = sorted(folder.glob("[!.]*.json"), key=lambda path: (path.stem == "mesh", path.name))
        contents = {path.stem: _own_json(path) for path in paths if path.name != VERSIONS_FILE}
        self._facts = {name: facts for name, facts in contents.items() if facts and "." not in name}
        if not self._facts:
            raise InputError(f"{folder} holds no results of fem-epi. Give the folder that a command wrote.")
        self.summary: dict[str, Any] = next(iter(self._facts.values()))
        self._time = None if time is None else self._calendar.time_of(time, "time")

    def __repr__(self) -> str:
        return f"<SavedResults in {self.folder}: {', '.join({**self._tables(), **self._layers()})}>"

    def _repr_html_(self) -> str:
        name = next(iter(self._facts))
        rows = [
            (key, value) for key, (value,) in tables_in(self.summary, name)[name]().items() if value == value
        ]
        pictures = [
            path for path in (self.folder / "overview.png", self.folder / "mesh.png") if path.exists()
        ]
        return cell_html(
            [f"Results in {self.folder}."],
            self.summary.get("warnings", []),
            [
                Table(
                    f"{name}.json",
                    ("Key", "Value"),
                    [row for row in rows if not row[0].startswith("seconds")],
                )
            ],
            [path.read_bytes() for path in pictures],
            [*self._tables(), *self._layers()],
        )

    def _tables(self) -> Makers[Columns]:
        paths = sorted(self.folder.glob("[!.]*.csv"))
        tables = {path.stem: partial(reading.read_table, path) for path in paths}
        in_json: dict[str, Any] = {}
        for name, facts in self._facts.items():
            # fit.json and fit.csv share a name.
            in_json = dict(tables_in(facts, "summary" if name in tables else name)) | in_json
        first = next((name for name in _MAIN_TABLES if name in tables), next(iter(self._facts)))
        every = in_json | tables
        return {first: every[first]} | every if first in every else every

    def _layers(self) -> Makers[Features]:
        field, roads = self.folder / "field.pvd", self.folder / "roads.pvd"
        stored = self.folder / "results.gpkg"
        layers: dict[str, Any] = {
            name: partial(reading.read_layer, stored, name) for name in reading.layer_names(stored)
        }
        derived = {
            "regions": (self._regions, "regions" in self._document.get("output", {}) or "regions" in layers),
            "field": (self._field, field.exists()),
            "roads": (self._roads, roads.exists()),
            "isochrones": (self._isochrones, field.exists() and "summary" in self._facts),
        }
        made = {name: make for name, (make, possible) in derived.items() if possible}
        return made | layers if self._time is None else made

    def _field(self) -> Features:
        frame = reading.read_frame(self.folder / "field.pvd", self._time)
        return point_features(frame.x[:, : frame.cells.shape[1] - 1], frame.fields, self._crs)

    def _roads(self) -> Features:
        frame = reading.read_frame(self.folder / "roads.pvd", self._time)
        means = {name: values[frame.cells].mean(axis=1) for name, values in frame.fields.items()}
        return segment_features(frame.x[frame.cells], means, self._crs)

    def _isochrones(self) -> Features:
        frame = reading.read_frame(self.folder / "field.pvd", self._time)
        times, lines = frame.fields["arrival_time"], []
        if frame.cells.shape[1] == 3 and np.isfinite(times).any():
            levels = round_times(float(np.nanmin(times)), float(np.nanmax(times)), ISOCHRONES, self._calendar)
            lines = joined(levels, crossings(frame.x, frame.cells, times, list(levels)))
        return isochrone_features(lines, self._calendar, self._crs)

    def _regions(self) -> Features:
        """The regions' shapes with their rows of regions.csv at the time."""
        stored, path = self.folder / "results.gpkg", self.folder / "regions.csv"
        if stored.exists():
            outlines = reading.read_layer(stored, "regions")
        else:
            scenario = self._scenario("output.regions")
            with silenced():  # the command has said it all
                domain = with_kept_mesh(scenario.domain.for_run(), self.folder)
                outlines = Layers(nodes_of(domain, 1), {}, regions=scenario.output.regions).of_regions()
        columns = {title: outlines.columns[title] for title in ("region", "name", "area")}
        if not path.exists():
            return Features(outlines.kind, outlines.shapes, columns, outlines.crs)
        table = reading.read_table(path)
        now = table["time"] == table["time"][reading.nearest_time(table["time"], self._time, path)]
        shapes = dict(zip(columns["region"], outlines.shapes, strict=True))
        rows = {title: column[now] for title, column in table.items()}
        return Features(outlines.kind, [shapes.get(region) for region in rows["region"]], rows, outlines.crs)

    @cached_property
    def _crs(self) -> str | None:
        noted = next(filter(None, map(reading.series_crs, self.folder.glob("*.pvd"))), None)
        if noted or "mesh" in self._facts:
            return noted or self._facts["mesh"].get("crs")
        if self._document.get("domain", {}).get("kind") != "map":
            return None
        with silenced():  # the first release's analyses do not note their plane
            return str(self._scenario("domain").domain.crs)

    @cached_property
    def _document(self) -> dict[str, Any]:
        path = self.folder / SCENARIO_FILE
        return tomllib.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    @cached_property
    def _calendar(self) -> Calendar:
        time = self.summary.get("calendar") or self._document.get("time", {})
        return Calendar.of(time.get("start"), time.get("unit", "day"))

    def _scenario(self, needed: str) -> Scenario:
        """The domain and the regions of the folder's scenario, if the files under a key are unchanged."""
        document = read_document(self.folder / SCENARIO_FILE, [])
        digests = (read_record(self.folder) or {}).get("inputs", {})
        for steps, name in input_files(document):
            key = ".".join(steps)
            if key.startswith(needed) and key in digests and fingerprint(name, key) != digests[key]:
                raise InputError(
                    f"{name} has changed since {self.folder} was written. Restore it, or run again with "
                    "output.gis = true, which keeps the shapes with the results."
                )
        regions = {key: value for key, value in document.get("output", {}).items() if key == "regions"}
        return build_scenario({"domain": document["domain"], "output": regions}, "mesh", MPI.COMM_SELF)


def _own_json(path: Path) -> dict[str, Any] | None:
    """A JSON file's content, if fem-epi wrote it."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{path} is damaged. Restore it, or remove it.") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        return None
    if content["format"] > FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a later release. Update fem_epi.")
    return content
