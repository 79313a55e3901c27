"""Gmsh's format 4, read by Gmsh: other readers miss reversed curves and lines that are in several groups."""

import re
import tempfile
from pathlib import Path

import numpy as np

from fem_epi.domains.gmsh_process import GmshFailure, run_gmsh
from fem_epi.domains.mesh_contents import LineGroup, MeshContents, joined_lines
from fem_epi.errors import InputError, warn

_START = re.compile(rb"\$MeshFormat\s+4")
_TEXT = re.compile(rb"\$MeshFormat\s+4\S*\s+0\s")
_TYPES = {"Triangle": "triangle", "Quadrilateral": "quad"}


def is_msh4(head: bytes) -> bool:
    """Whether a file that starts like this is in format 4."""
    return _START.search(head) is not None


def read_msh4(path: Path, name: str) -> MeshContents:
    """The mesh, with its physical curves as groups."""
    with tempfile.TemporaryDirectory(prefix="fem_epi-") as folder, path.open("rb") as stream:
        # Gmsh runs as a script whatever does not start as a mesh, and any .opt file beside it.
        stream.seek((head := stream.read(4096)).index(b"$MeshFormat"))
        is_text = _TEXT.search(head)
        with (copy := Path(folder, "mesh.msh")).open("wb") as target:
            while block := stream.read(1 << 22):
                block += stream.read(1) if block.endswith(b"\r") else b""
                # Gmsh misreads a text whose line ends are mixed.
                target.write(block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if is_text else block)
        stream.seek(max(stream.tell() - 200, 0))
        if not re.search(rb"\$End\w+[\s\x1a\x00]*$", stream.read()):
            raise InputError(f"{name} is cut short. Save or copy it again.")
        try:
            arrays = run_gmsh({"read": str(copy)}, 60 + path.stat().st_size / 1e6)
        except GmshFailure as failure:
            reason = str(failure).replace(str(copy), path.name)[:200]
            raise InputError(f"{name} cannot be read as a mesh ({reason}). Save it again.") from None
    if 0 < arrays["grouped_surfaces"] < arrays["surfaces"]:
        warn(
            f"{name} has surfaces that are in no physical group, and they are land too. If they should not "
            "be, save it without Mesh.SaveAll."
        )
    cells = [
        (kind.split()[0], arrays[f"block{number}"]) for number, kind in enumerate(arrays["types"].tolist())
    ]
    groups = [
        LineGroup(tag, title or None, np.flatnonzero(np.isin(arrays["line_curves"], arrays[f"group{tag}"])))
        for tag, title in zip(arrays["tags"].tolist(), arrays["names"].tolist(), strict=True)
    ]
    return MeshContents(
        points=arrays["points"],
        blocks=[(_TYPES.get(kind, kind.lower()), rows) for kind, rows in cells],
        lines=joined_lines([arrays["lines"]]),
        groups=groups,
        line_entities=arrays["line_curves"],
    )
