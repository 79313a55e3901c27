"""Spatial epidemics on regions and their road networks.

The names in `__init__.pyi` are the whole public interface. Editors and type checkers read them there.
Each is imported on first use, so that the command line starts quickly.
"""

import importlib
import re
from pathlib import Path
from typing import Any

from fem_epi.version import VERSION as __version__

_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: home for home, name in re.findall(r"^from fem_epi\.(\S+) import (\w+) as \2$", _STUB, re.M)}

__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fem_epi' has no attribute '{name}'")
    if _HOMES[name] != "errors":  # a program needs these to catch the refusal
        importlib.import_module("fem_epi.builds").load_dolfinx()
    return getattr(importlib.import_module(f"fem_epi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
