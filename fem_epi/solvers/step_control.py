"""Time stepping: PETSc's TS takes each step, and this chooses its length.

A new length costs a factorisation, so a length is kept until it fails or a longer one repays that cost.
"""

import math

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError, warn
from fem_epi.parallel import largest
from fem_epi.solvers.interpolation import Interpolant
from fem_epi.solvers.pulses import Pulses, SafeStep
from fem_epi.solvers.rates import LocalRates, local_rates
from fem_epi.solvers.steppers import SAFETY
from fem_epi.solvers.tolerances import Tolerances
from fem_epi.solvers.ts_problem import TSProblem
from fem_epi.system.events import SAME_TIME
from fem_epi.system.system import System

_STABLE = 2.5  # step times decay rate; the explicit part of ARKIMEX 4 is stable up to 4.2
_ROUGH = 1.2**4 / 5**4  # a fixed step is reported if it gets the growth rate wrong by this share
_MARGIN = 0.85  # of the step that would just meet the tolerance
_FACTORISATION = 55  # one costs about sqrt(nodes) / this many steps
_GRACE_STEPS, _HEALING = 4, 3.0
_REVIEW = {False: 16, True: 4}  # steps between two looks at the local rates; fewer if they depend on time
_AT_A_JUMP = 30.0  # the factor by which the error of a step across a jump is underestimated
_REMEMBERED = ("time", "steps", "step", "_since", "_until", "_wanted", "_limit", "_taken", "_regret")


class StepControl:
    """Advances `state` from time 0. Everything here is collective."""

    def __init__(self, system: System, state: Floats) -> None:
        self.system, self.time = system, 0.0
        self.state = state.copy()  # it may be changed between two stretches
        self.problem = TSProblem(system, self.state)
        self._allowed = self.problem.ts.getSolution().duplicate()
        self.ts = self.problem.ts
        self.ts.setTolerances(rtol=0.0, atol=self._allowed)
        self.steps, self.step = 0, math.inf
        self._since = self._until = 0.0
        self._wanted, self._limit, self._taken = math.inf, math.inf, 0
        self._interpolant: Interpolant | None = None
        self._regret = 0.0
        self._target = self._gap = math.inf  # the next time to land on, and its distance from the last
        self.rates: LocalRates | None = None  # as last reviewed
        self._tolerances, self._pulses = Tolerances(system), Pulses(system)
        self._review, self._warned = _REVIEW[system.coefficients.use_time], False

    @property
    def memory(self) -> dict[str, float]:
        """What a later step control needs to take the same steps as this one would."""
        return {name.lstrip("_"): getattr(self, name) for name in _REMEMBERED}

    def recall(self, memory: dict[str, float]) -> None:
        for name in _REMEMBERED:
            setattr(self, name, memory[name.lstrip("_")])
        self.problem.begin(*self._window(self._since, self._until))

    def advance(self, until: float, seen_at: float | None = None) -> None:
        """Take one step towards `until`, and land on it with the last. No coefficient may jump before it.

        `seen_at` is the next time at which the state is looked at.
        """
        if until != self._until:
            self._begin(until)
        seen_at = until if seen_at is None else seen_at
        lands_early = not self.problem.stepper.interpolates and seen_at < until * (1 - SAME_TIME)
        target, ahead = seen_at if lands_early else until, seen_at - self.time
        if is_new := target != self._target:
            self._target, self._gap = target, target - self.time
        if self._taken % self._review == 0 or (is_new and self.system.problem.halvings):
            self._limit = self._longest()
        self._choose(target - self.time)
        if not self._taken and ahead < 0.999 * self.step and not self.system.solver.step:
            self.step = ahead  # interpolation cannot follow a layer that decays within the step
        safe, self._interpolant = self._heed_pulses(), None
        # Where few nodes jump at a time, their errors cancel.
        factor = 1 / min(1 + 10 * _AT_A_JUMP * safe.sharp, _AT_A_JUMP) if safe.sharp else self._grace(ahead)
        tolerance = self.system.solver.tolerance * factor
        # Steps shrink as they near a jump, and the allowance must not shrink with them for ever.
        span = max(self.step, 1e-4 * until * bool(safe.sharp))
        end = self.problem.within_stretch(self.time + self.step)
        self._tolerances.fill(self._allowed.array, self.state, tolerance, end, span, sharp=bool(safe.sharp))
        rejections = self.ts.getStepRejections()
        if not self.problem.step(self.time, self.step) or self.ts.getTime() == self.time:
            raise self._failure()
        if self.ts.getStepRejections() > rejections:
            self.step, self._regret = self.ts.getTime() - self.time, 0.0
        self._wanted = self.ts.getTimeStep() * _MARGIN / SAFETY
        self.time = target if target - self.ts.getTime() < 1e-6 * self.step else self.ts.getTime()
        self.steps, self._taken = self.steps + 1, self._taken + 1

    def at(self, time: float, *, filtered: bool = True) -> Floats:
        """The state at a time within the last step. Only the compartments that move need it `filtered`."""
        if abs(time - self.time) <= 1e-9 * self.step:
            return self.state
        self._interpolant = self._interpolant or Interpolant(self.problem, filtered=filtered)
        return self._interpolant(time)

    def _begin(self, until: float) -> None:
        self.problem.begin(*self._window(self.time, until))
        self._since, self._until, self._taken = self.time, until, 0

    @staticmethod
    def _window(since: float, until: float) -> tuple[float, float]:
        """A stretch without its ends, where coefficients may jump."""
        inset = min(3 * SAME_TIME * until, (until - since) / 2)
        return since + inset, until - inset

    def _longest(self) -> float:
        """Errors are measured on the whole, so they miss a small seed's growth and a quiet place's decay."""
        system, fixed, time = self.system, self.system.solver.step, self.problem.within_stretch(self.time)
        parts = 2**system.problem.halvings  # the cells in age, and so their limit, are halved already
        fixed = fixed and fixed / parts
        longest = min((ageing.largest_step(time) for ageing in system.ageing.values()), default=math.inf)
        if travel := parts * sum(term.fastest_rate(time) for term in system.explicit_terms):
            longest = 1 / (1 / longest + travel / _STABLE)
        if parts > 1:
            longest = min(longest, self._gap / parts)
        self.rates = rates = local_rates(system, time, self.state)
        growth, stepper = largest(system.comm, rates.growth), self.problem.stepper
        if stepper.order < 4:  # the limit for stability no longer makes a decline accurate
            growth = largest(system.comm, abs(rates.growth))
        if fixed is not None:
            fastest = max(growth / stepper.longest(_ROUGH), rates.decay / _STABLE)
            if min(fixed, longest) * fastest > 1:
                self._warn_of_step("the rates", 1 / fastest)
            return min(fixed, longest)
        accurate = stepper.longest(system.solver.tolerance)
        fastest = max(growth / accurate, (parts * rates.decay + travel) / _STABLE, 1 / longest)
        if system.coefficients.use_time:
            # The rates that were reviewed go out of date.
            fastest = max(fastest, 50 * parts / self._until)
        # Rounded, so that the choice of step does not depend on the number of ranks.
        return 1 / float(f"{fastest:.3g}") if fastest > 0 else math.inf

    def _heed_pulses(self) -> SafeStep:
        """Shorten a step that would pass over a change of the rates."""
        start, until = self.problem.within_stretch(self.time), self.problem.window[1]
        safe = self._pulses.safe_step(start, self.step, until, self.state)
        if not self.system.solver.step:
            self.step = safe.length
        elif safe.length < self.step:
            self._warn_of_step(f"a brief change of the rates after time {self.time:.6g}", safe.length / 4)
        return safe

    def _warn_of_step(self, cause: str, enough: float) -> None:
        if not self._warned:
            self._warned = True
            warn(f"solver.step is too long for {cause}. Keep it below {enough:.2g}.")

    def _choose(self, left: float) -> None:
        """Lengthen the step once the steps lost by not doing so have cost as much as a factorisation."""
        wanted = self._limit if self.system.solver.step else min(self._wanted, self._limit)
        count, kept = max(math.ceil(left / wanted * (1 - 1e-9)), 1), left / self.step
        lands = abs(kept - round(kept)) < 1e-6 and round(kept) > 0
        if (lands or kept > 2) and self.step <= self._limit * 1.1 and (lands or not self.system.solver.step):
            cost = math.sqrt(self.system.node_count) / _FACTORISATION if self.problem.groups else 0
            self._regret += max(1 - count / kept, 0)
            due = self._regret >= cost or wanted == self._limit
            if not due or count > 0.85 * kept or kept - count <= cost:
                return
        self.step, self._regret = left / count, 0.0
        if self.step < 1e-14 * max(abs(self.time), left):
            raise self._failure()

    def _grace(self, ahead: float) -> float:
        """A factor on the tolerance in a stretch's first steps, if nobody looks until some steps later.

        A start or a switch leaves sharp layers. Following them would take several factorisations, and
        the error made in them was measured to shrink about fivefold with each further step.
        """
        unseen = min(ahead / self.step - 1, _GRACE_STEPS - self._taken)
        return float(_HEALING ** max(unseen, 0))

    def _failure(self) -> SolverError:
        cure = "a smaller solver.step" if self.system.solver.step else "a finer mesh or solver.degree = 1"
        return SolverError(
            f"The solver failed at time {self.time:.6g}: the solution blew up or changed too fast to follow. "
            f"Check the rates and their units, or try {cure}."
        )
