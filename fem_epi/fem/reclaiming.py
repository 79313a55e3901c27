"""Freeing what earlier problems left, so that a sweep does not run out of communicators.

A problem takes a few dozen, of which MPICH has 2,048. Python finds cycles of references only now and then,
and in parallel PETSc destroys a dropped object only on request.
"""

import gc
from itertools import count

from petsc4py import PETSc

from fem_epi.parallel import Comm

_EVERY = 12  # problems; a search for cycles takes about as long as a small one
_problems = count(1)


def reclaim(comm: Comm) -> None:
    """Collective. To be called once for each new problem."""
    if next(_problems) % _EVERY == 0:
        gc.collect()
    PETSc.garbage_cleanup(comm)
