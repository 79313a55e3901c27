"""A run's settings as text and its input data as hashes, by their keys."""

import datetime as dt
import hashlib
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from fem_epi.domains.domain import PlannedDomain
from fem_epi.geo.sources import fingerprint
from fem_epi.results.settings import Output
from fem_epi.system.problem import Problem

_MAY_CHANGE = (
    "solver.max_unknowns",
    "solver.petsc",
    "solver.verify",
    "output.checkpoint_every",
    "output.maps",
    "output.film",
    "output.gis",
    "output.times",
)
_NAMES_A_FILE = re.compile(r"\.(file|table|within|places|flows)(\.\d+)?$")


@dataclass
class Description:
    """All that a resumed run must keep. Python functions cannot be compared, and are left out.

    Attributes:
        settings: Each plain setting, and a hash of all that makes the mesh.
        domain: The domain's own settings.
        files: A hash of each input file, and of data in memory.
        names: The path of each of those files.
        defaults: The settings that have their default.
    """

    settings: dict[str, str] = field(default_factory=dict)
    domain: dict[str, str] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    defaults: set[str] = field(default_factory=set)

    @property
    def facts(self) -> dict[str, dict[str, str]]:
        """What a checkpoint keeps."""
        return {"settings": self.settings, "domain": self.domain, "files": self.files}

    def add(self, key: str, value: Any) -> None:
        """Describe a value and all that it holds."""
        if key.startswith(_MAY_CHANGE):
            return
        if isinstance(value, os.PathLike) or (isinstance(value, str) and _is_file(key)):
            self.files[key], self.names[key] = fingerprint(value, key), str(value)
        elif isinstance(value, bool | str | dt.date) or value is None:
            if not key.endswith((".file", ".table", ".within")):
                self.settings[key] = str(value)
        elif isinstance(value, numbers.Real):
            self.settings[key] = repr(float(value))
        elif is_dataclass(value):
            self.settings[f"{key}.kind"] = type(value).__name__
            self.add_fields(key, value)
        elif isinstance(value, Mapping | Sequence):
            for name, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
                self.add(f"{key}.{name}", entry)
        elif hasattr(type(value), "__geo_interface__"):
            self.files[key] = fingerprint(value, key)
        elif hasattr(value, "__array__"):
            self.files[key] = hashlib.sha256(repr(np.asarray(value).tolist()).encode()).hexdigest()

    def add_fields(self, key: str, value: Any) -> None:
        """Describe the fields of a dataclass."""
        for part in fields(value):
            inner, entry = (
                key if part.name == "densities" else f"{key}.{part.name}",
                getattr(value, part.name),
            )
            self.add(inner, entry)
            if entry is part.default or (isinstance(entry, int | float | str) and entry == part.default):
                self.defaults |= {name for name in self.settings if f"{name}.".startswith(f"{inner}.")}


def describe(problem: Problem, output: Output) -> Description:
    """The settings and input files of a run, as a checkpoint keeps them.

    Not collective; it reads every input file."""
    description = Description()
    for key in ("model", "initial", "interventions", "travel", "solver"):
        description.add(key, getattr(problem, key))
    description.add("output", output)
    description.add_fields("time", problem.calendar)
    if isinstance(problem.domain, PlannedDomain):
        blueprint, own = problem.domain.blueprint, Description()
        own.add("domain", blueprint)
        description.domain = {_as_in_scenario(key): text for key, text in own.settings.items()}
        description.domain.pop("domain.name", None)
        description.files |= {_as_in_scenario(key): digest for key, digest in own.files.items()}
        description.names |= {_as_in_scenario(key): name for key, name in own.names.items()}
        description.defaults |= set(map(_as_in_scenario, own.defaults))
        description.settings["domain"] = hashlib.sha256(blueprint.fingerprint().encode()).hexdigest()
    return description


def _is_file(key: str) -> bool:
    """A parameter or a compartment may have any name, and its text is a formula."""
    return bool(_NAMES_A_FILE.search(key)) and not re.fullmatch(r"(model\.parameters|initial)\.\w+", key)


def _as_in_scenario(key: str) -> str:
    return (
        re.sub(r"\.(cell|sizes)(?=\.)", "", key)
        .replace("domain.path", "domain.file")
        .replace(".counts", ".repeat")
    )
