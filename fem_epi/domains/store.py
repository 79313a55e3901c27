"""Meshes kept in the cache: built once on one rank, then read in parts by all."""

import hashlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_epi.cache import cache_folder, code_digest, file_digest, publishing_folder
from fem_epi.domains.triangulation import Blueprint, Triangulation, refuse_too_many_cells
from fem_epi.errors import InputError, recorded_messages, warn
from fem_epi.version import FORMAT

_ARRAYS = ("points", "cells", "road_edges", "road_kinds")


def stored(blueprint: Blueprint, max_cells: float) -> Path:
    """The folder that holds this blueprint's mesh, which is built if it is not there yet."""
    name = hashlib.sha256((code_digest("geo", "domains") + blueprint.fingerprint()).encode()).hexdigest()[:32]
    folder = cache_folder("meshes") / name
    try:
        refuse_too_many_cells(len(load(folder).cells), max_cells, "domain.size")
        for text in json.loads((folder / "mesh.json").read_text())["warnings"]:
            warn(text)
        return folder
    except InputError:
        raise
    except (OSError, ValueError, EOFError):
        # Another job may finish this mesh at any moment; only a folder that stays broken is removed.
        if folder.exists() and not _readable(folder):
            shutil.rmtree(folder, ignore_errors=True)
    with recorded_messages() as warnings:
        mesh = blueprint.triangulate(max_cells)
    save(mesh, warnings, folder)
    return folder


def _readable(folder: Path) -> bool:
    try:
        load(folder)
    except (OSError, ValueError, EOFError):
        return False
    return True


def save(mesh: Triangulation, warnings: list[str], folder: Path) -> None:
    """Write a new folder, whole or not at all."""
    with publishing_folder(folder) as draft:
        for name in _ARRAYS:
            np.save(draft / f"{name}.npy", getattr(mesh, name))
        facts = {"road_attributes": mesh.road_attributes, "crs": mesh.crs, "report": mesh.report}
        (draft / "mesh.json").write_text(json.dumps({"format": FORMAT, "warnings": warnings, **facts}))


def load(folder: Path) -> Triangulation:
    """The stored mesh. Its arrays are mapped, so a rank reads only the rows that it touches."""
    facts = json.loads((folder / "mesh.json").read_text())
    arrays = {name: np.load(folder / f"{name}.npy", mmap_mode="r") for name in _ARRAYS}
    return Triangulation(
        **arrays, road_attributes=facts["road_attributes"], crs=facts["crs"], report=facts["report"]
    )


@dataclass(frozen=True)
class Kept:
    """The blueprint of a mesh that was saved outside the cache."""

    folder: Path

    def fingerprint(self) -> str:
        try:
            load(self.folder)
        except (OSError, ValueError, EOFError, KeyError):
            raise InputError(f"{self.folder} is damaged. Run again from the start.") from None
        return " ".join(file_digest(path) for path in sorted(self.folder.iterdir()))

    def triangulate(self, max_cells: float) -> Triangulation:
        for text in json.loads((self.folder / "mesh.json").read_text())["warnings"]:
            warn(text)
        return load(self.folder)
