"""The integral of Gamma(age, x, y) i(age, y) over age and y, as an operator. All of it is collective."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.ages.kernel_ages import AgedKernel
from fem_epi.ages.panels import Panels
from fem_epi.arrays import Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.operator import Operator
from fem_epi.kernels.contact import Contact
from fem_epi.kernels.custom import Custom
from fem_epi.kernels.shapes import CustomKernel
from fem_epi.kernels.tails import Tail


class Memory(Contact):
    """A layer of the kernel for each age of a quadrature `rule`.

    `apply` acts on an incidence that has always been the same, or after `discounted` always grown at one
    rate. `recall` acts on any past, in age classes; `densities` is the matrix from those to the rule's ages.
    """

    _method: Custom

    def __init__(
        self, kernel: AgedKernel, nodes: Nodes, reach: float, rule: Panels, densities: Floats
    ) -> None:
        self._gamma, self._reach, self._rule, self._densities = kernel, reach, rule, densities
        self.kernel, self.nodes = self._sum(rule.ages, rule.weights), nodes
        layers = [self._sum([age], [weight]) for age, weight in zip(rule.ages, rule.weights, strict=True)]
        self._method = Custom(self.kernel, nodes, layers)
        self._exponent: Floats = np.zeros(nodes.domain.dimension)
        self._rate = 0.0
        self._summed: Operator | None = None

    @property
    def length(self) -> float:
        """The reach says little, since it must hold the oldest and rarest steps."""
        return self._method.deviation

    def recall(self, past: Floats) -> Floats:
        """The integral, from an array (age classes, nodes)."""
        return self._method.apply_layers((self._densities @ past).T, self._exponent)

    def recall_transpose(self, values: Floats) -> Floats:
        """The transpose of `recall`."""
        return self._densities.T @ self._method.apply_layers_transpose(values, self._exponent).T

    def apply(self, values: Floats) -> Floats:
        return self._over_age().apply(values)

    def apply_transpose(self, values: Floats) -> Floats:
        return self._over_age().apply_transpose(values)

    def with_exponent(self, exponent: ArrayLike | None) -> Memory:
        other = copy.copy(self)
        other._exponent, other._summed = self._checked(exponent), None
        return other

    def discounted(self, rate: float) -> Memory:
        if rate == self._rate:
            return self
        other = copy.copy(self)
        other._rate, other._summed = rate, None
        return other

    def check_tail(self, exponent: ArrayLike) -> None:
        kernel = self._sum(self._rule.ages, self._rule.weights * self._discounts())
        Tail(kernel, self.nodes.domain).warn_if_cut(np.atleast_1d(np.asarray(exponent, float)))

    def _discounts(self) -> Floats:
        return np.exp(-self._rate * self._rule.ages)

    def _over_age(self) -> Operator:
        self._summed = self._summed or self._method.with_exponent(self._exponent, self._discounts())
        return self._summed

    def _sum(self, ages: Sequence[float] | Floats, weights: Sequence[float] | Floats) -> CustomKernel:
        gamma = self._gamma

        def function(x: Floats, y: Floats) -> ArrayLike:
            terms = zip(ages, weights, strict=True)
            return sum(weight * np.asarray(gamma(float(age), x, y), float) for age, weight in terms)

        return CustomKernel(function, self._reach)
