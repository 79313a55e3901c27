"""A system as a PETSc TS."""

import weakref
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, SolverError
from fem_epi.fem.term import INFECTIONS
from fem_epi.parallel import anywhere
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.system.system import System

SAFETY = 0.7
_DEFAULTS = {"ts_adapt_safety": str(SAFETY), "ts_adapt_clip": "0.1,100", "ts_arkimex_type": "4"}
_EXPLICIT = ("rk", "euler", "ssp")
_IMPLICIT = ("beuler", "cn", "theta", "bdf", "dirk")


class TSProblem:
    """X_t + L X = the other terms. The movement L is implicit and they are explicit, or as `-ts_type` says.

    Everything is divided by the lumped mass, because ARKIMEX's explicit stage assumes an identity mass.
    The TS works in `state`'s own memory, less the system's implied compartment.
    """

    def __init__(self, system: System, state: Floats) -> None:
        self.system, self._state = system, state
        size = system.layout[system.implied].start if system.implied else len(state)
        vector = PETSc.Vec().createWithArray(state[:size], (size, None), comm=system.comm)
        self._size, self._ever, self._from_zero = size, np.empty(0), False
        PETSc.garbage_cleanup(system.comm)  # in parallel, earlier runs are freed only on request
        self.groups = [ImplicitMovement(system, names) for names in system.movement.groups]
        self.moving = system.layout[self.groups[-1].names[-1]].stop if self.groups else 0  # entries
        self.window = (-np.inf, np.inf)  # the times within which coefficients are read
        self._shift, self._stage_time = np.nan, 0.0
        self.ts = ts = PETSc.TS().create(system.comm)
        kind = PETSc.Options().getString("ts_type", "arkimex")
        if kind not in ("arkimex", *_EXPLICIT, *_IMPLICIT) or "ts_arkimex_fully_implicit" in PETSc.Options():
            known = ", ".join(("arkimex (not fully implicit)", *_EXPLICIT, *_IMPLICIT))
            raise InputError(f"solver.petsc asks for a time stepper that is not supported. Use {known}.")
        ts.setType(kind)
        ts.setSolution(vector)
        ts.setEquationType(PETSc.TS.EquationType.ODE_EXPLICIT)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxTime(np.finfo(float).max / 4)
        ts.setMaxStepRejections(40)
        ts.setMaxSNESFailures(-1)
        ts.setErrorIfStepFails(False)
        if kind in _EXPLICIT:
            ts.setRHSFunction(_weakly(self._whole))
        else:
            self._set_implicit(vector, imex=kind == "arkimex")
        self._read_options(fixed=system.solver.step is not None)
        if kind not in _EXPLICIT:
            self._set_linear_solver(imex=kind == "arkimex")

    def begin(self, since: float, until: float) -> None:
        """Start a stretch of time in which no coefficient jumps, from whatever the state now holds."""
        self.window = (since, until)
        if self.system.implied:
            self._ever = self._state[self._size :] + self.system.layout.views(self._state)[INFECTIONS][0]
        self.ts.getSolution().stateIncrease()
        self.ts.restartStep()

    def step(self, time: float, length: float) -> bool:
        """Collective. Take a step of at most this length, and tell whether it succeeded."""
        self.ts.setTime(time)
        self.ts.setTimeStep(length)
        self.ts.setConvergedReason(0)
        try:
            self.ts.step()
        except PETSc.Error as error:
            # petsc4py wraps what a callback raises.
            raise error.__cause__ or SolverError(f"PETSc failed at time {time:.6g}. {error}") from None
        self._state[self._size :] = self._implied(self._state)
        return not anywhere(
            self.system.comm, self.ts.getConvergedReason() < 0 or not np.isfinite(self._state.sum())
        )

    def whole_state(self, vector: PETSc.Vec) -> Floats:
        """A copy of one of the TS's vectors, with the implied compartment."""
        return np.concatenate([vector.array_r, self._implied(vector.array_r)])

    def _implied(self, state: Floats) -> Floats:
        counted = self.system.layout[INFECTIONS]
        return self._ever - state[counted.start : counted.stop] if self.system.implied else self._ever

    def _set_implicit(self, state: PETSc.Vec, *, imex: bool) -> None:
        # The Jacobian is never multiplied by, only inverted.
        shell = PETSc.Mat().createPython((state.getSizes(),) * 2, SimpleNamespace(), comm=self.system.comm)
        shell.setUp()
        self.ts.setIFunction(_weakly(self._movement if imex else self._residual))
        self.ts.setIJacobian(_weakly(self._jacobian), shell)
        if imex:
            self.ts.setRHSFunction(_weakly(self._explicit))
            self.ts.getSNES().setType("ksponly")
            self.ts.getSNES().setInitialGuess(_weakly(self._start_from_zero))
        else:
            self.ts.getSNES().setUseMF(True)
            self.ts.getSNES().setTolerances(rtol=1e-11, atol=0.0, stol=1e-13)

    def _read_options(self, *, fixed: bool) -> None:
        options = PETSc.Options()
        defaults = _DEFAULTS | ({"ts_adapt_type": "none"} if fixed else {})
        added = [name for name in defaults if name not in options]
        # The linear solver's options belong to each group's own matrix, not to the shell around them.
        hidden = {name: options.getString(name) for name in ("ksp_type", "pc_type") if name in options}
        for name in added:
            options[name] = defaults[name]
        for name in hidden:
            del options[name]
        try:
            self.ts.setFromOptions()
        finally:
            for name in added:
                del options[name]
            for name, value in hidden.items():
                options[name] = value

    def _set_linear_solver(self, *, imex: bool) -> None:
        ksp = self.ts.getSNES().getKSP()
        ksp.setType("preonly" if imex else "gmres")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(SimpleNamespace(apply=_weakly(self._invert)))

    def within_stretch(self, time: float) -> float:
        """The time at which to read the rates: never across a jump at either end of the stretch."""
        return min(max(time, self.window[0]), self.window[1])

    def _explicit(self, _: Any, time: float, state: PETSc.Vec, change: PETSc.Vec) -> None:
        known, rates = (self.system.layout.views(array) for array in (state.array_r, change.array))
        if name := self.system.implied:
            known[name] = self._implied(state.array_r)[None]
            rates.pop(name, None)  # a rank without nodes has every block
        self.system.explicit_rates(self.within_stretch(time), known, rates)

    def _add_movement(self, time: float, state: PETSc.Vec, result: PETSc.Vec) -> None:
        rows = self.system.layout.rows
        for group in self.groups:
            group.add_product(
                self.within_stretch(time), rows(state.array_r, group.names), rows(result.array, group.names)
            )

    def _movement(self, _: Any, time: float, state: PETSc.Vec, rate: PETSc.Vec, result: PETSc.Vec) -> None:
        rate.copy(result)
        if not self._from_zero:
            self._add_movement(time, state, result)
        self._from_zero = False

    def _start_from_zero(self, _: Any, guess: PETSc.Vec) -> None:
        """A stage's solve is exact from any guess, and from zero its residual needs no product."""
        guess.zeroEntries()
        self._from_zero = True

    def _whole(self, ts: Any, time: float, state: PETSc.Vec, change: PETSc.Vec) -> None:
        self._explicit(ts, time, state, change)
        change.scale(-1)
        self._add_movement(time, state, change)
        change.scale(-1)

    def _residual(self, ts: Any, time: float, state: PETSc.Vec, rate: PETSc.Vec, result: PETSc.Vec) -> None:
        self._whole(ts, time, state, result)
        result.aypx(-1, rate)

    def _jacobian(
        self, _: Any, time: float, state: Any, rate: Any, shift: float, *matrices: PETSc.Mat
    ) -> None:
        self._shift, self._stage_time = shift, self.within_stretch(time)
        if matrices[0].getType() == "mffd":
            matrices[0].assemble()

    def _invert(self, _: Any, given: PETSc.Vec, solution: PETSc.Vec) -> None:
        """As PETSc's preconditioner: the inverse of shift + L."""
        known, result = given.array_r, solution.array
        np.multiply(known[self.moving :], 1 / self._shift, out=result[self.moving :])
        self._solve(known, result)

    def smoothed(self, values: Floats) -> Floats:
        """Collective. The moving blocks of a state, less what the last step's movement damps."""
        result = np.empty(self.moving)
        self._solve(self._shift * values, result)
        return result

    def _solve(self, known: Floats, result: Floats) -> None:
        rows = self.system.layout.rows
        for group in self.groups:
            group.solve(self._stage_time, self._shift, rows(known, group.names), rows(result, group.names))


def _weakly(method: Callable[..., None]) -> Callable[..., None]:
    """Python cannot collect a cycle that passes through PETSc, and a fit would keep every run's factors."""
    reference = weakref.WeakMethod(method)

    def call(*arguments: Any) -> None:
        bound = reference()
        assert bound is not None, "keep the result for as long as its TS is used"
        bound(*arguments)

    return call
