"""Linear maps between nodal fields, such as a contact kernel or a block of the diffusion matrix."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from fem_epi.arrays import Entries, Floats
from fem_epi.errors import NotApplicable


class Operator(ABC):
    """A linear map from the nodes of one place to those of another, or the same. Calls are collective."""

    @abstractmethod
    def apply(self, values: Floats) -> Floats:
        """The image of a field, as a new array."""

    @abstractmethod
    def apply_transpose(self, values: Floats) -> Floats:
        """The transpose of `apply`, as a matrix on the nodes."""

    def with_exponent(self, exponent: Floats) -> Operator:
        """The map f -> exp(q.x) A(exp(-q.x) f), for the nonzero `exponent` q. Front speeds need it."""
        raise NotApplicable(f"No speeds: {type(self).__name__} does not say how it acts on a front.")

    def discounted(self, rate: float) -> Operator:
        """How it acts on a field that has always grown at this rate. That matters if it has a memory."""
        return self

    def entries(self) -> Entries | None:
        """Its sparse matrix, if it has one: this rank's own rows from 0, global columns, and values.

        The rows and columns are the same for every exponent. Entries in one position add up.
        """
        return None

    @property
    def decay_limit(self) -> float:
        """Exponents must be shorter than this."""
        return math.inf
