"""The contact operator: from a field f to the integral of K(x, y) f(y) dy over the domain."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.operator import Operator
from fem_epi.kernels.custom import Custom
from fem_epi.kernels.gridded import Gridded
from fem_epi.kernels.shapes import AnyKernel, Kernel
from fem_epi.kernels.symmetry import balancing_exponent


class Contact(Operator):
    """A kernel on a set of nodes. It wraps round periodic sides, and is cut at walls, not rescaled.

    No weight is negative, so errors are relative to the local value and a zero far from any infection
    stays exactly zero. Everything here is collective.
    """

    def __init__(self, kernel: AnyKernel, nodes: Nodes) -> None:
        self.kernel, self.nodes = kernel, nodes
        self._method = Gridded(kernel, nodes) if isinstance(kernel, Kernel) else Custom(kernel, nodes)
        self._plain = self.with_exponent(None)

    @property
    def decay_limit(self) -> float:
        """Exponents must be shorter than this. For a user's kernel it is measured, and may be zero."""
        return self._method.decay_limit

    @property
    def length(self) -> float:
        """The distance over which the kernel acts, roughly."""
        return self.kernel.scale if isinstance(self.kernel, Kernel) else self.kernel.reach

    @property
    def symmetric(self) -> bool:
        """Whether the kernel has the symmetry on which the threshold theorems rest."""
        return self._method.symmetric

    @cached_property
    def balancing_exponent(self) -> Floats:
        """The exponent across the walls that takes out the kernel's drift, and changes no eigenvalue."""
        return balancing_exponent(self._method.log_moment, self.nodes.domain, self._method.steepest)

    def apply(self, values: Floats) -> Floats:
        """The integral of K(x, y) f(y) dy at the nodes, from f at the nodes."""
        return self._plain.apply(values)

    def apply_transpose(self, values: Floats) -> Floats:
        """The transpose of `apply`, as a matrix on the nodes."""
        return self._plain.apply_transpose(values)

    def with_exponent(self, exponent: ArrayLike | None) -> Operator:
        """The operator with kernel K(x, y) exp(exponent.(x - y)): how K acts on exp(-exponent.x) f(x)."""
        return self._method.with_exponent(self._checked(exponent))

    def discounted(self, rate: float) -> Contact:
        return self

    def _checked(self, exponent: ArrayLike | None) -> Floats:
        rates = np.zeros(self.nodes.domain.dimension)
        if exponent is not None:
            rates += np.asarray(exponent, float)
        if rates.any() and not (length := np.linalg.norm(rates)) < self.decay_limit:
            fall = (
                f"at the rate {self.decay_limit:g}"
                if self.decay_limit
                else "more slowly than any exponential"
            )
            raise InputError(
                f"model.kernel has no exponential moment at the decay rate {length:g}: "
                f"its tail falls {fall}. Use a kernel with a thinner tail."
            )
        return rates

    def matrix(self, exponent: ArrayLike | None = None) -> PETSc.Mat:
        """`with_exponent` as a shell matrix, with `mult` and `multTranspose`."""
        sizes = (self.nodes.size, self.nodes.count)
        matrix = PETSc.Mat().createPython(
            (sizes, sizes), _Shell(self.with_exponent(exponent)), comm=self.nodes.comm
        )
        matrix.setUp()
        return matrix

    def check_tail(self, exponent: ArrayLike) -> None:
        """Warn if a result that rests on this exponent depends on where a user's kernel was cut."""
        self._method.check_tail(np.atleast_1d(np.asarray(exponent, float)))


class _Shell:
    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.operator.apply(x.array_r)

    def multTranspose(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.operator.apply_transpose(x.array_r)
