"""How an epidemic ends under the renewal equation: u = V (S0 g(u) + I0) + f, where V sums Gamma over age."""

from collections.abc import Callable

import numpy as np

from fem_epi.arrays import Floats, Mask
from fem_epi.errors import NotApplicable
from fem_epi.parallel import anywhere, largest, total
from fem_epi.solvers.newton import newton
from fem_epi.system.system import System

_FOREVER = 1e12  # maximal ages, after which the forcing is taken to have stopped changing
_LEVELS = np.geomspace(1e-300, 1e12, 1041)


class RenewalEnding:
    """The limit `u` that follows from `start`, with what an `Ending` tells. Making it is collective.

    With `invaded` it is the largest solution, which a front leaves behind. Only if `forced` does f count.
    """

    def __init__(self, system: System, start: Floats, *, invaded: bool, forced: bool) -> None:
        from fem_epi.ages.renewal_term import EXPOSURE, RenewalTerm

        (term,) = system.integral_terms
        if not isinstance(term, RenewalTerm):
            raise NotApplicable(f"No final state: {term.key} has no rule for it. Simulate to find it.")
        self._comm, self._term, densities = system.comm, term, system.layout.densities(start)
        self._scale, self._memory = term.force(0.0)
        self._people = people = densities["S"]
        self._given = self._exposure(densities["I"])
        seeded = self._given > 0
        if forced:
            # A forcing that passes starts an epidemic too.
            last = _FOREVER * (oldest := term.past.cells.end)
            times = np.r_[
                0, term.forcing.switches("t", 0, 100 * oldest), oldest * np.geomspace(1e-4, 100, 60), last
            ]
            for time in (np.sort(times)[1:] + np.sort(times)[:-1]) / 2:
                seeded |= term.forcing.at(time).values > 0
            self._given += term.forcing.at(last).values
        reached = np.ones(len(people), bool) if invaded else self._reached(seeded)
        self.u = np.zeros(len(people))
        if anywhere(self._comm, reached):
            # Newton from below would find u = 0. From above, concavity makes it fall to the largest solution.
            above = reached * self._bound()
            self.u = np.maximum(newton(self._residual, self._jacobian, above, self._comm, "The limit"), 0)
        self.infections = people * term.share(self.u)
        self.susceptible, self.left = {"S": people}, {"S": people - self.infections}
        self.entered: dict[str, Floats] = {}
        self.state = start.copy()
        system.layout.views(self.state)[EXPOSURE][0] = self.u

    def _exposure(self, infections: Floats) -> Floats:
        return self._scale * self._memory.apply(infections)

    def _reached(self, seeded: Mask) -> Mask:
        """An island out of the kernel's reach must stay at zero."""
        reached, count = seeded, -1.0
        while count < (count := total(self._comm, reached)):
            reached = reached | (self._exposure(self._people * reached) > 0)
        return reached

    def _bound(self) -> float:
        mass, top = largest(self._comm, self._exposure(self._people)), largest(self._comm, self._given)
        first = np.flatnonzero(mass * self._term.response(_LEVELS) + top > _LEVELS).max(initial=-1) + 1
        if first == len(_LEVELS):
            raise NotApplicable("No final state: model.response grows so fast that u may have no limit.")
        return float(_LEVELS[first])

    def _residual(self, u: Floats) -> Floats:
        return u - self._exposure(self._people * self._term.share(u)) - self._given

    def _jacobian(self, u: Floats) -> tuple[Callable[[Floats], Floats], None]:
        slope = self._people * self._term.share_slope(u)
        return lambda change: change - self._exposure(slope * change), None
