"""Compiled forms, kept between runs.

FFCx's own lock outlives a killed job and makes others time out. So each form is compiled in a private
folder, which is renamed into the cache when it is whole: any number of jobs may start at once.
"""

import shutil
import sysconfig
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import default_scalar_type, fem, jit
from ffcx.naming import compute_signature

from fem_epi.arrays import Floats
from fem_epi.cache import cache_folder, publishing_folder
from fem_epi.errors import SolverError
from fem_epi.parallel import Comm, on_root, together

type JitOptions = dict[str, Any]


def compiled_form(form: ufl.Form, comm: Comm) -> fem.Form:
    """Collective. The form, compiled or taken from the cache."""

    def compile_alone(options: JitOptions) -> None:
        jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, options)

    # fem.form is collective on the form's mesh, so it only loads what one rank has compiled.
    return fem.form(form, jit_options=_cached(form, comm, compile_alone))


def compiled_expression(expression: Any, points: Floats, comm: Comm) -> fem.Expression:
    """Collective. The expression at these points of the reference cell, compiled or taken from the cache."""

    def make(options: JitOptions) -> fem.Expression:
        return fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=options)

    options = _cached((expression, points), comm, make)
    with together(comm):
        return make(options)


def _cached(source: Any, comm: Comm, compile_alone: Callable[[JitOptions], Any]) -> JitOptions:
    """Collective. The options under which FFCx finds `source` compiled."""

    def publish() -> Path:
        build = "".join(str(sysconfig.get_config_var(name)) for name in ("SOABI", "CFLAGS"))
        folder = cache_folder("forms") / compute_signature([source], build)
        if not any(folder.glob("*.cached")):
            _compile(compile_alone, folder)
        return folder

    folder = on_root(comm, publish)
    with together(comm):
        # On a node that cannot see rank 0's cache, ranks would otherwise race for FFCx's lock.
        if not any(folder.glob("*.cached")):
            folder = publish()
    return {"cache_dir": folder}


def _compile(compile_alone: Callable[[JitOptions], Any], folder: Path) -> None:
    from cffi import VerificationError

    try:
        with publishing_folder(folder) as draft:
            compile_alone({"cache_dir": draft})
            if folder.exists() and not any(folder.glob("*.cached")):
                shutil.rmtree(folder, ignore_errors=True)
    except VerificationError as error:
        raise SolverError(f"A form could not be compiled ({error}). Run `fem-epi doctor`.") from None
