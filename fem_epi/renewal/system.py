"""The renewal equation on a domain, and its march in time. Everything here is collective."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_epi.ages.cells import POINTS, STABLE
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, SolverError
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.sampling import Sampler, Values
from fem_epi.models.renewal import Renewal
from fem_epi.parallel import anywhere, largest, together
from fem_epi.renewal.memory import Memory
from fem_epi.solvers.pulses import stops_at_pulses
from fem_epi.system.settings import Solver

_FLOOR = 0.01  # of the forcing's response: below it, errors are bounded absolutely


class RenewalSystem:
    """u = memory.recall(past) + f, where g(u) enters the past at age zero."""

    def __init__(self, model: Renewal, domain: Domain, solver: Solver) -> None:
        self.model, self.solver, self.comm = model, solver, domain.comm
        solver.build(domain)
        self.nodes = nodes_of(domain, solver.degree)
        self._forcing = Sampler(model.forcing, self.nodes, "model.forcing", ("t",), folded=False)
        self._first = self._forcing(t=0.0)
        self.memory = Memory(
            model.kernel, self.nodes, model.reach, model.max_age, model.age_step, model.linear
        )

    def forcing(self, time: float) -> Values:
        return self._forcing(t=time) if "t" in self._forcing.names else self._first

    def pulses(self, end: float, longest: float) -> list[float]:
        """Collective. The times that steps must land on to see each pulse of the forcing."""
        return stops_at_pulses(self._forcing, self.model.forcing, end, longest)

    def respond(self, u: Floats) -> Floats:
        with together(self.comm):
            return self.model.respond(u)


class RenewalTimeLoop:
    """The past is the state of an explicit Runge-Kutta method, so memory does not grow with time."""

    def __init__(self, system: RenewalSystem) -> None:
        self.system, self.history = system, system.memory.history
        self._shape = (self.history.age_classes, system.nodes.size)
        self._past = PETSc.Vec().createMPI(
            (self.history.age_classes * system.nodes.size, None), comm=system.comm
        )
        self._error: Exception | None = None
        self.ts = ts = PETSc.TS().create(system.comm)
        ts.setType("rk")
        ts.setRKType("4" if system.solver.step else "5dp")
        ts.setRHSFunction(self._rates, self._past.duplicate())
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        ts.setMaxSteps(2**31 - 1)
        ts.setErrorIfStepFails(False)
        self._longest = min(system.solver.step or np.inf, STABLE / float(self.history.speeds.max()))
        ts.setStepLimits(0, self._longest)
        ts.setFromOptions()

    def through(self, times: Sequence[float]) -> Iterator[Floats]:
        """u at each of these times, which rise from zero."""
        system, ts = self.system, self.ts
        wanted = set(times)
        times = sorted(wanted.union(system.pulses(times[-1], self._longest)))
        # Errors are set against the seed, so that a tiny one is followed as closely.
        forced = max(largest(system.comm, system.forcing(time)) for time in times)
        seed = (system.respond(np.array([forced]))[0] or 1.0) * self.history.weights[0]
        ts.setTolerances(rtol=system.solver.tolerance, atol=_FLOOR * system.solver.tolerance * seed)
        for time in times:
            if (left := time - ts.getTime()) > 1e-12 * time:
                ts.setTimeStep(left / np.ceil(left / self._longest * (1 - 1e-9)))
                ts.setMaxTime(time)
                ts.solve(self._past)
                self._check()
            if time in wanted:
                yield self._strength(time, self._past)

    def _strength(self, time: float, past: PETSc.Vec) -> Floats:
        return self.system.memory.recall(past.array_r.reshape(self._shape)) + self.system.forcing(time)

    def _rates(self, ts: Any, time: float, past: PETSc.Vec, change: PETSc.Vec) -> None:
        try:
            newest = self.system.respond(self._strength(time, past))
        except InputError as error:
            # An exception cannot pass through PETSc cleanly.
            self._error, newest = self._error or error, np.zeros(self._shape[1])
            ts.setMaxSteps(0)
        age_classes = change.array.reshape(self._shape)
        self.history.transport(past.array_r.reshape(self._shape), age_classes)
        age_classes[:POINTS] += np.outer(self.history.entry[:POINTS], newest)

    def _check(self) -> None:
        if self._error:
            raise self._error
        if self.ts.getConvergedReason() < 0 or anywhere(self.system.comm, ~np.isfinite(self._past.array_r)):
            raise SolverError(
                f"The solver failed at time {self.ts.getTime():.6g}: u blew up or changed too fast to "
                "follow. Check that model.response is bounded, or give a smaller model.age_step."
            )
