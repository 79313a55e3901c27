"""Collective calls that fail on every rank or on none: an exception on one rank hangs the others."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.errors import listening, warn

type Comm = MPI.Intracomm


def _portable(error: Exception) -> Exception:
    try:
        return cast(Exception, pickle.loads(pickle.dumps(error)))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Collective. Run a block that makes no collective call; share its first error and its warnings."""
    failure: Exception | None = None
    heard: list[str] = []
    try:
        with listening(heard.append):
            yield
    except Exception as error:
        failure = error
    if not comm.allreduce(failure is not None or bool(heard), MPI.LOR):
        return
    reports = comm.allgather((None if failure is None else _portable(failure), heard))
    for text in dict.fromkeys(text for _, texts in reports for text in texts):
        warn(text)
    for rank, (shared, _) in enumerate(reports):
        if shared is not None:
            raise failure if failure is not None and rank == comm.rank else shared


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Collective. Do `work` on rank 0, and give every rank its result, warnings or error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    shared = comm.bcast(result if comm.size > 1 else None)
    return cast(T, result if comm.rank == 0 else shared)


def total(comm: Comm, values: ArrayLike) -> float:
    """Collective. The sum of every rank's values."""
    return float(comm.allreduce(float(np.asarray(values, float).sum())))


def largest(comm: Comm, values: ArrayLike) -> float:
    """Collective. The largest of every rank's values; -inf if there are none."""
    return float(comm.allreduce(float(np.max(np.asarray(values, float), initial=-np.inf)), MPI.MAX))


def smallest(comm: Comm, values: ArrayLike) -> float:
    """Collective. The smallest of every rank's values; inf if there are none."""
    return float(comm.allreduce(float(np.min(np.asarray(values, float), initial=np.inf)), MPI.MIN))


def anywhere(comm: Comm, flags: ArrayLike) -> bool:
    """Collective. Whether any flag is set on any rank."""
    return bool(comm.allreduce(bool(np.any(flags)), MPI.LOR))
