"""What our mesh files say beyond the mesh: a last section of JSON, which other readers skip."""

import json
import mmap
from pathlib import Path
from typing import Any

from fem_epi.errors import InputError
from fem_epi.version import FORMAT

_START, _END = b"\n$FemEpi\n", b"\n$EndFemEpi\n"
_TYPES = {"format": int, "dimension": int, "periodic": list, "crs": str | None, "road_attributes": list}


def append_notes(path: Path, notes: dict[str, Any]) -> None:
    """Add the section to a finished Gmsh file."""
    with path.open("ab") as stream:
        stream.write(_START[1:] + json.dumps({"format": FORMAT} | notes).encode() + _END)


def read_notes(path: Path, name: str) -> dict[str, Any]:
    """The section's content; empty if another program wrote the file."""
    if not (path.is_file() and path.stat().st_size):
        raise InputError(f"{name} is empty, or is a folder. Give a mesh file.")
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if _END.strip() not in content[-100:]:
            return {}
        content.seek(max(content.rfind(_START.rstrip()), 0) + 1)
        text = [content.readline() for _ in range(2)][1]
    try:
        notes = dict(json.loads(text))
        if notes["format"] > FORMAT:
            raise InputError(f"{name} was written by a newer fem_epi. Upgrade, or mesh it again.")
        sound = all(isinstance(notes[key], kind) for key, kind in _TYPES.items()) and notes["dimension"] in (
            1,
            2,
        )
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        sound = False
    if not sound:
        raise InputError(f"{name} has a damaged $FemEpi section. Write it again with fem-epi mesh.")
    return notes
