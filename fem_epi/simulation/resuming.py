"""What a checkpoint says of its run, so that only the same run continues from it."""

import datetime as dt
import hashlib
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from fem_epi.domains import store
from fem_epi.domains.domain import Domain, PlannedDomain
from fem_epi.errors import InputError
from fem_epi.parallel import on_root
from fem_epi.version import VERSION

_MAY_CHANGE = ("solver.max_unknowns", "solver.petsc", "output.checkpoint_every", "output.times")


def described(domain: Domain, **parts: Any) -> dict[str, str]:
    """Collective. Each plain setting as text, by its key. Functions and the places of files are left out."""
    found: dict[str, str] = {}
    for key, part in parts.items():
        _describe(key, part, found)
    if isinstance(domain, PlannedDomain):
        found["domain"] = hashlib.sha256(
            on_root(domain.comm, domain.blueprint.fingerprint).encode()
        ).hexdigest()
    return {key: text for key, text in found.items() if not key.startswith(_MAY_CHANGE)}


def _describe(key: str, value: Any, found: dict[str, str]) -> None:
    if isinstance(value, bool | str | dt.date) or value is None:
        if not key.endswith((".file", ".table", ".within")):
            found[key] = str(value)
    elif isinstance(value, numbers.Real):
        found[key] = repr(float(value))
    elif is_dataclass(value):
        found[f"{key}.kind"] = type(value).__name__
        for each in fields(value):
            _describe(
                key if each.name == "densities" else f"{key}.{each.name}", getattr(value, each.name), found
            )
    elif isinstance(value, Mapping | Sequence):
        for name, each in value.items() if isinstance(value, Mapping) else enumerate(value):
            _describe(f"{key}.{name}", each, found)


def refuse_changes(checkpoint: Mapping[str, Any], now: Mapping[str, str], end: float) -> None:
    """Another release may have more settings, and describe a domain otherwise; the rest must agree."""
    before, same_release = checkpoint["settings"], checkpoint["version"] == VERSION
    keys = before.keys() | now.keys() if same_release else (before.keys() & now.keys()) - {"domain"}
    for key in sorted(keys):
        if before.get(key) != now.get(key):
            change = "" if key == "domain" else f" from {before.get(key)} to {now.get(key)}"
            raise InputError(f"{key} has changed{change} since the checkpoint. Restore it, or start afresh.")
    if end < (reached := checkpoint["stepper"]["time"]):
        raise InputError(f"time.end is {end:g}, and the checkpoint is at {reached:g}. Make the end later.")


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
