"""What a checkpoint says of its run, so that only the same run continues from it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fem_epi.domains import store
from fem_epi.domains.domain import Domain, PlannedDomain
from fem_epi.errors import InputError
from fem_epi.parallel import on_root
from fem_epi.simulation.description import Description
from fem_epi.version import VERSION

_CURE = "since the checkpoint. Restore it, or start afresh."


def refuse_changes(checkpoint: Mapping[str, Any], now: Description, end: float) -> None:
    """Raise an InputError that names the file or the key, unless the run `now` continues the checkpoint's.

    Another release may have other settings and mesh a domain otherwise. The rest must agree.
    """
    _refuse_other_files(checkpoint, now)
    same_release = checkpoint["version"] == VERSION
    before, after = dict(checkpoint["settings"]), dict(now.settings)
    if "domain" in checkpoint:
        before, after = before | checkpoint["domain"], after | now.domain
    for key in sorted(before.keys() | after.keys(), key=lambda key: (key == "domain", len(key), key)):
        old, new = before.get(key, "not set"), after.get(key, "not set")
        is_new_default = key not in before and key in now.defaults
        is_outdated = not same_release and (key.startswith("domain") or key not in after)
        if old != new and not (is_new_default or is_outdated):
            raise InputError(f"{key} has changed{f' from {old} to {new}' * (key != 'domain')} {_CURE}")
    if end < (reached := checkpoint["stepper"]["time"]):
        raise InputError(f"time.end is {end:g}, and the checkpoint is at {reached:g}. Make the end later.")


def _refuse_other_files(checkpoint: Mapping[str, Any], now: Description) -> None:
    """A file counts by its content, so a study may be moved between two parts of a run."""
    if "files" in checkpoint:
        changed = [
            key
            for key in now.files | checkpoint["files"]
            if now.files.get(key) != checkpoint["files"].get(key)
        ]
    else:
        known = _recorded_by_command(checkpoint["path"].parent.parent)
        changed = [key for key in now.names if known is not None and now.files[key] not in known]
    for key in changed:
        raise InputError(f"{key}{f': {now.names[key]}' if key in now.names else ''} has changed {_CURE}")


def _recorded_by_command(folder: Path) -> list[str] | None:
    """The first release kept the files' hashes beside its checkpoints, and only when run as a command."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        return list(json.loads((folder / "versions.json").read_bytes())["inputs"].values())
    return None


def keep_mesh(domain: Domain, folder: Path) -> None:
    """Collective. Save the mesh beside the checkpoints, where `with_kept_mesh` finds it."""
    meshed, home = domain.build(), folder / "checkpoint" / "mesh"

    def keep() -> None:
        if meshed.stored is not None and not home.exists():
            home.parent.mkdir(exist_ok=True)
            store.save(meshed.stored, meshed.warnings, home)

    on_root(domain.comm, keep)


def with_kept_mesh(domain: Domain, folder: Path) -> Domain:
    """Collective. The domain on the mesh that its checkpoints were written on."""
    home = folder / "checkpoint" / "mesh"
    if isinstance(domain, PlannedDomain) and on_root(domain.comm, home.exists):
        return domain.with_mesh(home)
    return domain
