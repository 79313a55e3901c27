"""The renewal equation as a term, for the compartments S, I and R and the strength of infection u.

The state carries w, the integral over time of the force of infection, so that u = w + f. Since the state
was last settled, S (g(u) - g(u then)) / (1 - g(u then)) people have been infected. They count as if they had
all entered I just now, which is exact: the rates of I are then those of the derivative in time of the
cumulative infections by age.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from fem_epi.ages.ageing import INFECTIOUS, LEAVING
from fem_epi.ages.memory import Memory
from fem_epi.ages.past import Past
from fem_epi.ages.response import NOT_CONCAVE, Response
from fem_epi.arrays import Entries, Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.coefficients import NodalCoefficient
from fem_epi.fem.integral_term import IntegralTerm
from fem_epi.fem.layout import Blocks, Layout
from fem_epi.fem.sampling import Values
from fem_epi.fem.term import INFECTIONS, Coupling
from fem_epi.parallel import together

EXPOSURE = "cumulative force of infection"  # w
SPARED = "share spared, less one"  # -g(u) when the state was last settled

_NOBODY = 1e-9  # the share spared below which S no longer tells how many were there


class Force(NamedTuple):
    """The force of infection is `scale` times the `memory` of the infected."""

    scale: Values
    memory: Memory


@dataclass(frozen=True, kw_only=True, eq=False)
class Recall(Coupling):
    """A coupling through a `Memory`. A source without an age is first `spread` over the age classes."""

    spread: Floats | None = None

    def apply(self, block: Floats) -> Floats:
        past = block if self.spread is None else self.spread * block
        return np.outer(self._shares, self.slope * cast(Memory, self.operator).recall(past))

    def apply_transpose(self, block: Floats) -> Floats:
        past = cast(Memory, self.operator).recall_transpose(self.slope * (self._shares @ block))
        return past if self.spread is None else (self.spread * past).sum(axis=0)[None]

    def entries(self, layout: Layout) -> Iterator[Entries]:
        yield from ()

    @property
    def _shares(self) -> Floats:
        return np.ones(1) if self.age_shares is None else self.age_shares


@dataclass(eq=False, kw_only=True)
class RenewalTerm(IntegralTerm):
    """`force` gives the force of infection at a time, and `susceptible` is S at the start."""

    past: Past
    force: Callable[[float], Force]
    response: Response
    forcing: NodalCoefficient
    susceptible: Values
    settling_keys: Collection[str]

    key = "the renewal equation"
    blocks = (EXPOSURE, SPARED)
    reads = ("S", "I", EXPOSURE, SPARED)
    changes = ("S", "I", "R", INFECTIONS, EXPOSURE)

    def __post_init__(self) -> None:
        self._entry, self._leaving = self.past.entry, self.past.weights(0.0, LEAVING)

    def share(self, u: Floats) -> Floats:
        """g(u)."""
        with together(self.forcing.nodes.comm):
            return self.response(u)

    def share_slope(self, u: Floats) -> Floats:
        """g'(u)."""
        with together(self.forcing.nodes.comm):
            return self.response.slope(u)

    def add_rates(self, time: float, state: Blocks, change: Blocks) -> None:
        pending = np.outer(self._entry, self._pending(self._strength(time, state), state))
        infected, (scale, memory) = state["I"] + pending, self.force(time)
        change["I"][:] += self.past.rates(time, pending)
        change["R"][0] += self._leaving[:, 0] @ infected
        change[EXPOSURE][0] += scale * memory.recall(infected)

    def linearise(self, time: float, state: Blocks) -> Iterator[Coupling]:
        (scale, memory), entry = self.force(time), self._entry
        yield Coupling(source="I", target="R", age_weights=self._leaving)
        yield Recall(source="I", target=EXPOSURE, slope=scale, operator=memory)
        older, leaving = self.past.rates(time, entry[:, None])[:, 0], self._leaving[:, 0] @ entry
        for name, slope in self._pending_slopes(self._strength(time, state), state).items():
            yield Coupling(source=name, target="I", slope=slope, age_shares=older)
            yield Coupling(source=name, target="R", slope=slope * leaving)
            spread = np.outer(entry, slope)
            yield Recall(source=name, target=EXPOSURE, slope=scale, operator=memory, spread=spread)

    def settle(self, time: float, state: Blocks) -> None:
        state["u"][0] = u = self._strength(time, state)
        pending = self._pending(u, state)
        state["S"][0] -= pending
        state["I"][:] += np.outer(self._entry, pending)
        state[INFECTIONS][0] += pending
        state[SPARED][0] = -self.share(u)

    def settling_transpose(self, time: float, state: Blocks) -> Callable[[Blocks], None]:
        u = self._strength(time, state)
        slopes, rise = self._pending_slopes(u, state), self.share_slope(u) * (u >= 0)

        def transpose(adjoint: Blocks) -> None:
            worth = self._entry @ adjoint["I"] + adjoint[INFECTIONS][0] - adjoint["S"][0]
            adjoint[EXPOSURE][0] += adjoint["u"][0] - rise * adjoint[SPARED][0]
            adjoint["u"][0] = adjoint[SPARED][0] = 0.0
            for name, slope in slopes.items():
                adjoint[name][0] += slope * worth

        return transpose

    def linearise_settled(self, time: float, state: Blocks) -> Iterator[Coupling]:
        scale, memory = self.force(time)
        slope = scale * self._hosts(state) * self.share_slope(state[EXPOSURE][0])
        yield Recall(
            source="I",
            target="I",
            slope=slope,
            operator=memory,
            new_infections=True,
            by_age=INFECTIOUS,
            age_shares=self._entry,
        )

    def check_hypotheses(self) -> None:
        if not self.response.is_concave:
            raise NotApplicable(f"No threshold: {NOT_CONCAVE}")

    def _strength(self, time: float, state: Blocks) -> Floats:
        return np.asarray(state[EXPOSURE][0] + self.forcing.at(time).values)

    def _hosts(self, state: Blocks) -> Floats:
        """S if nobody had been infected. Campaigns change it."""
        spared = 1 + state[SPARED][0]
        hosts = np.full(len(spared), self.susceptible)
        return np.divide(state["S"][0], spared, out=hosts, where=np.abs(spared) > _NOBODY)

    def _pending(self, u: Floats, state: Blocks) -> Floats:
        return np.asarray(self._hosts(state) * (self.share(u) + state[SPARED][0]))

    def _pending_slopes(self, u: Floats, state: Blocks) -> dict[str, Floats]:
        hosts, spared = self._hosts(state), 1 + state[SPARED][0]
        newly = self.share(u) + state[SPARED][0]
        caught = np.divide(newly, spared, out=np.zeros_like(u), where=np.abs(spared) > _NOBODY)
        return {"S": caught, SPARED: hosts * (1 - caught), EXPOSURE: hosts * self.share_slope(u) * (u >= 0)}
