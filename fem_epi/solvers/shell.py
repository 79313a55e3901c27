"""Functions on a rank's entries as PETSc operators."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.parallel import Comm

type Map = Callable[[Floats], Floats]


class Shell:
    """The context of a matrix or a preconditioner that applies `function`, which may be replaced."""

    def __init__(self) -> None:
        self.function: Map = np.array

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.function(x.array_r)

    apply = mult

    @contextmanager
    def applying(self, function: Map = np.array) -> Iterator[None]:
        """Hold `function`, or any that replaces it, for a block only.

        What it refers to would otherwise leak: Python cannot free a cycle that passes through PETSc, and
        `garbage_cleanup` loses the objects that are dropped while it runs.
        """
        self.function = function
        try:
            yield
        finally:
            self.function = np.array

    def matrix(self, comm: Comm, size: int) -> PETSc.Mat:
        """Collective. With `size` rows on this rank."""
        sizes = (size, comm.allreduce(size))
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=comm)
        matrix.setUp()
        return matrix

    def precondition(self, ksp: PETSc.KSP) -> None:
        """Make `ksp` a GMRES that measures the true residual, with this as its preconditioner."""
        ksp.setType("fgmres")
        ksp.setGMRESRestart(100)
        ksp.setTolerances(rtol=1e-10, atol=0.0, max_it=2000)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)
