"""Compiled forms, kept between runs.

FFCx's own lock outlives a killed job and makes others time out. So each form is compiled in a private
folder, which is renamed into the cache when it is whole: any number of jobs may start at once.
"""

import shutil
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem
from ffcx.naming import compute_signature

from fem_epi.arrays import Floats
from fem_epi.cache import cache_folder
from fem_epi.errors import SolverError
from fem_epi.parallel import Comm, on_root, together


def compiled_form(form: ufl.Form, comm: Comm) -> fem.Form:
    """Collective."""
    return _cached(form, comm, lambda options: fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF))


def compiled_expression(expression: Any, points: Floats, comm: Comm) -> fem.Expression:
    """Collective."""
    return _cached(
        (expression, points),
        comm,
        lambda options: fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options),
    )


def _cached[T](source: Any, comm: Comm, make: Callable[[dict[str, Any]], T]) -> T:
    def publish() -> Path:
        build = "".join(str(sysconfig.get_config_var(name)) for name in ("SOABI", "CFLAGS"))
        folder = cache_folder("forms") / compute_signature([source], build)
        if not any(folder.glob("*.cached")):
            _compile(make, folder)
        return folder

    folder = on_root(comm, publish)
    with together(comm):
        # On a node that cannot see rank 0's cache, ranks would otherwise race for FFCx's lock.
        if not any(folder.glob("*.cached")):
            folder = publish()
        return make({"cache_dir": folder})


def _compile(make: Callable[[dict[str, Any]], Any], folder: Path) -> None:
    from cffi import VerificationError

    draft = Path(tempfile.mkdtemp(dir=folder.parent, prefix="draft-"))
    try:
        make({"cache_dir": draft})
        if folder.exists() and not any(folder.glob("*.cached")):
            shutil.rmtree(folder, ignore_errors=True)
        draft.rename(folder)
    except VerificationError as error:
        raise SolverError(f"A form could not be compiled ({error}). Run `fem-epi doctor`.") from None
    except OSError:
        if not folder.exists():
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
