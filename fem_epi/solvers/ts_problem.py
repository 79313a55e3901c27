"""A system as a PETSc TS."""

import weakref
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError
from fem_epi.fem.layout import Blocks
from fem_epi.fem.term import INFECTIONS, Coupling
from fem_epi.parallel import anywhere
from fem_epi.solvers.crowded import CrowdedStages
from fem_epi.solvers.fused_ts import FusedTS
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.solvers.steppers import EXPLICIT, MAX_REJECTIONS, chosen_stepper, read_options
from fem_epi.system.crowding import CrowdedMovement
from fem_epi.system.system import System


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
        movement = system.movement
        self._crowded = (
            CrowdedStages(system, movement, state) if isinstance(movement, CrowdedMovement) else None
        )
        self.groups = (
            self._crowded.groups
            if self._crowded
            else [ImplicitMovement(system, names) for names in movement.groups]
        )
        self.moving = system.layout[self.groups[-1].names[-1]].stop if self.groups else 0  # entries
        self.window = (-np.inf, np.inf)  # the times within which coefficients are read
        self._shift, self._stage_time = np.nan, 0.0
        self._couplings: list[Coupling] = []  # the explicit terms' Jacobian, for a fully implicit stepper
        self._jacobian_factor = 1.0
        self.stepper = chosen_stepper(fixed=system.solver.step is not None)
        # Crowding makes the stages nonlinear, which takes PETSc's SNES.
        self.ts = ts = (FusedTS if FusedTS.suffices() and not self._crowded else PETSc.TS)().create(
            system.comm
        )
        kind = self.stepper.kind
        ts.setType(kind)
        ts.setSolution(vector)
        ts.setEquationType(PETSc.TS.EquationType.ODE_EXPLICIT)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxTime(np.finfo(float).max / 4)
        ts.setMaxStepRejections(MAX_REJECTIONS)
        ts.setMaxSNESFailures(PETSc.UNLIMITED)
        ts.setErrorIfStepFails(False)
        if kind in EXPLICIT:
            ts.setRHSFunction(_weakly(self._whole))
        else:
            self._set_implicit(vector, imex=kind == "arkimex")
        read_options(ts, fixed=system.solver.step is not None)
        if kind not in EXPLICIT:
            self._set_linear_solver(imex=kind == "arkimex")
        if isinstance(ts, FusedTS):
            ts.prepare(self, system.comm, fixed=system.solver.step is not None)

    def begin(self, since: float, until: float) -> None:
        """Start a stretch of time in which no coefficient jumps, from whatever the state now holds."""
        self.window = (since, until)
        if self.system.implied:
            self._ever = self._state[self._size :] + self.system.layout.views(self._state)[INFECTIONS][0]
        self.ts.getSolution().stateIncrease()
        self.ts.restartStep()

    def step(self, time: float, length: float) -> bool:
        """Collective. Take a step of at most this length, and tell whether it succeeded."""
        if self._crowded:
            self._crowded.check(self.within_stretch(time), self._state)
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
        # Under ARKIMEX the Jacobian is never multiplied by, only inverted.
        context = SimpleNamespace(mult=_weakly(self._jacobian_product), scale=_weakly(self._scale_jacobian))
        shell = PETSc.Mat().createPython((state.getSizes(),) * 2, context, comm=self.system.comm)
        shell.setUp()
        self.ts.setIFunction(_weakly(self._movement if imex else self._residual))
        self.ts.setIJacobian(_weakly(self._jacobian), shell)
        if imex:
            self.ts.setRHSFunction(_weakly(self._explicit))
        if imex and self._crowded:
            self.ts.getSNES().setType("newtonls")
            self.ts.getSNES().getLineSearch().setType("basic")
            self.ts.getSNES().setConvergenceTest(_weakly(self._stage_converged))
        elif imex:
            self.ts.getSNES().setType("ksponly")
            self.ts.getSNES().setInitialGuess(_weakly(self._start_from_zero))
        else:
            self.ts.getSNES().getKSP().setTolerances(rtol=1e-8, atol=0.0)
            self.ts.getSNES().setTolerances(rtol=1e-11, atol=0.0, stol=1e-13)

    def _set_linear_solver(self, *, imex: bool) -> None:
        ksp = self.ts.getSNES().getKSP()
        ksp.setType("preonly" if imex else "gmres")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(SimpleNamespace(apply=_weakly(self._invert)))

    def within_stretch(self, time: float) -> float:
        """The time at which to read the rates: never across a jump at either end of the stretch."""
        return min(max(time, self.window[0]), self.window[1])

    def explicit_rates(self, time: float, state: Floats, change: Floats) -> None:
        """Collective. Write the rate of change without the movement. Both lack the implied compartment."""
        rates = self.system.layout.views(change)
        if name := self.system.implied:
            rates.pop(name, None)  # a rank without nodes has every block
        self.system.explicit_rates(self.within_stretch(time), self._blocks(state), rates)

    def add_movement(self, time: float, state: Floats, into: Floats) -> None:
        """Collective. Add L X."""
        if self._crowded:
            self._crowded.subtract_rates(self.within_stretch(time), state, into)
        else:
            self._add_product(time, state, into)

    def _add_product(self, time: float, state: Floats, into: Floats) -> None:
        rows = self.system.layout.rows
        for group in self.groups:
            group.add_product(self.within_stretch(time), rows(state, group.names), rows(into, group.names))

    def solve_stage(self, time: float, shift: float, known: Floats, into: Floats) -> None:
        """Collective. Solve (shift + L) X = known, for the blocks that move."""
        self._shift, self._stage_time = shift, self.within_stretch(time)
        self._solve(known, into)

    def _explicit(self, _: Any, time: float, state: PETSc.Vec, change: PETSc.Vec) -> None:
        self.explicit_rates(time, state.array_r, change.array)

    def _blocks(self, state: Floats) -> Blocks:
        blocks = self.system.layout.views(state)
        if name := self.system.implied:
            blocks[name] = self._implied(state)[None]
        return blocks

    def movement_rates(self, time: float, state: Floats) -> Floats:
        """Collective. The rate of change of the blocks that move, from the matrices that are stepped."""
        rows, loss = self.system.layout.rows, np.zeros(self.moving)
        for group in self.groups:
            group.add_product(time, rows(state, group.names), rows(loss, group.names))
        return -loss

    def _movement(self, _: Any, time: float, state: PETSc.Vec, rate: PETSc.Vec, result: PETSc.Vec) -> None:
        rate.copy(result)
        if not self._from_zero:
            self.add_movement(time, state.array_r, result.array)
        self._from_zero = False

    def _start_from_zero(self, _: Any, guess: PETSc.Vec) -> None:
        """A stage's solve is exact from any guess, and from zero its residual needs no product."""
        guess.zeroEntries()
        self._from_zero = True

    def _stage_converged(self, snes: PETSc.SNES, iteration: int, _: Any) -> Any:
        assert self._crowded is not None
        return self._crowded.converged(snes, iteration, self.ts.getTolerances()[1].array_r)

    def _whole(self, ts: Any, time: float, state: PETSc.Vec, change: PETSc.Vec) -> None:
        self._explicit(ts, time, state, change)
        change.scale(-1)
        self.add_movement(time, state.array_r, change.array)
        change.scale(-1)

    def _residual(self, ts: Any, time: float, state: PETSc.Vec, rate: PETSc.Vec, result: PETSc.Vec) -> None:
        self._whole(ts, time, state, result)
        result.aypx(-1, rate)

    def _jacobian(
        self, _: Any, time: float, state: Any, rate: Any, shift: float, *matrices: PETSc.Mat
    ) -> None:
        self._shift, self._stage_time = shift, self.within_stretch(time)
        if self._crowded:
            self._crowded.prepare(
                self._stage_time, shift, state.array_r, always=self.stepper.kind != "arkimex"
            )
        if self.stepper.kind != "arkimex":
            blocks, terms, self._jacobian_factor = (
                self._blocks(state.array_r),
                self.system.explicit_terms,
                1.0,
            )
            self._couplings = [block for term in terms for block in term.linearise(self._stage_time, blocks)]

    def _jacobian_product(self, _: Any, direction: PETSc.Vec, product: PETSc.Vec) -> None:
        """Exact, since finite differences would swamp a tiny seed and depend on the unit of people."""
        np.multiply(direction.array_r, self._shift, out=product.array)
        self._add_product(self._stage_time, direction.array_r, product.array)
        given, result = (self.system.layout.views(array) for array in (direction.array_r, product.array))
        if implied := self.system.implied:
            given[implied] = -given[INFECTIONS]
        for coupling in self._couplings:
            if coupling.target != implied:
                result[coupling.target][:] -= coupling.apply(given[coupling.source])
        product.scale(self._jacobian_factor)

    def _scale_jacobian(self, _: Any, factor: float) -> None:
        """DIRK gets the Jacobian of its explicit stage from a huge shift, scaled back."""
        self._jacobian_factor *= factor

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


def _weakly(method: Callable[..., Any]) -> Callable[..., Any]:
    """Python cannot collect a cycle that passes through PETSc, and a fit would keep every run's factors."""
    reference = weakref.WeakMethod(method)

    def call(*arguments: Any) -> Any:
        bound = reference()
        assert bound is not None, "keep the result for as long as its TS is used"
        return bound(*arguments)

    return call
