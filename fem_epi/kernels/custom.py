"""A user's kernel on a set of nodes, with what can be measured of its tail and its symmetry."""

from __future__ import annotations

from functools import cached_property

from fem_epi.fem.nodes import Nodes
from fem_epi.kernels.blocks import deviation
from fem_epi.kernels.direct import Direct
from fem_epi.kernels.rows import Layers
from fem_epi.kernels.shapes import CustomKernel
from fem_epi.kernels.symmetry import is_reversible
from fem_epi.kernels.tails import Tail
from fem_epi.parallel import on_root

STEEPEST = 100.0  # per reach: no balancing exponent goes further


class Custom(Direct):
    """`layers`, if given, add up to `kernel`. Everything here is collective."""

    def __init__(self, kernel: CustomKernel, nodes: Nodes, layers: Layers | None = None) -> None:
        super().__init__(layers or [kernel], nodes)
        self.kernel, tail = kernel, Tail(kernel, nodes.domain)
        self.decay_limit, self.log_moment, self.check_tail = (
            tail.decay_limit,
            tail.log_moment,
            tail.warn_if_cut,
        )
        self.deviation = deviation(self.blocks, nodes)
        self.steepest = min(0.99 * self.decay_limit, STEEPEST / kernel.reach)
        if self.decay_limit:
            tail.warn_if_cut(0 * nodes.domain.periods)
        else:
            tail.warn_if_heavy()

    @cached_property
    def symmetric(self) -> bool:
        bounds, periods = self.nodes.domain.bounds, self.nodes.domain.periods
        return on_root(self.nodes.comm, lambda: is_reversible(self.kernel, bounds, periods))
