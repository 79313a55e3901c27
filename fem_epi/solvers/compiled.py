"""The C routines in the folder `c`, compiled once for this processor by the compiler that FFCx needs too."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from fem_epi.cache import cache_folder, publishing_folder
from fem_epi.errors import SolverError
from fem_epi.parallel import Comm, on_root, together

_SOURCES = Path(__file__).with_name("c")
_FLAGS = ("-O3", "-fopenmp-simd", "-fPIC", "-shared")
_TUNINGS = (("-march=native",), ())  # not every compiler knows the first


def compile_routines(comm: Comm) -> None:
    """Collective. Have the routines ready, without all ranks compiling them at once."""
    on_root(comm, lambda: bool(_library()))
    with together(comm):
        _library()


def call(name: str, *arguments: np.ndarray | int | float) -> int:
    """Call a routine. It gets contiguous arrays as pointers, integers as int64_t and floats as double."""
    routine = getattr(_library(), name)
    routine.restype = ctypes.c_int64
    return int(routine(*map(_as_c, arguments)))


def _as_c(argument: np.ndarray | int | float) -> object:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int64(argument)


@cache
def _library() -> ctypes.CDLL:
    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]")))
    digest = hashlib.sha256(sources + repr((_FLAGS, _processor(), platform.libc_ver())).encode())
    folder = cache_folder("routines") / digest.hexdigest()[:32]
    if not (folder / "routines.so").exists():
        with suppress(OSError):
            folder.rmdir()  # a cleaner of old files leaves their folders
        with publishing_folder(folder) as draft:
            _compile(draft / "routines.so")
    return ctypes.CDLL(str(folder / "routines.so"))


def _compile(target: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    for tuning in _TUNINGS:
        command = [*compiler, *_FLAGS, *tuning, *map(str, sorted(_SOURCES.glob("*.c"))), "-o", str(target)]
        try:
            subprocess.run(command, check=True, capture_output=True, text=True)
            return
        except (OSError, subprocess.CalledProcessError) as error:
            reason = (getattr(error, "stderr", "") or str(error)).strip().splitlines()[-1]
    raise SolverError(f"The solver's routines could not be compiled ({reason}). Run `fem-epi doctor`.")


def _processor() -> str:
    """Its instruction sets, since a cluster's nodes may differ and share one cache."""
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"
