"""The time stepper that PETSc's options choose, and what it can be trusted with.

PETSc has some fifty tableaus, and petsc4py tells neither their order nor whether they estimate their error.
So a stepper other than the default is tried on y' = y before it is used.
"""

import math
from dataclasses import dataclass

from petsc4py import PETSc

from fem_epi.errors import InputError, warn

SAFETY = 0.7
CLIP = (0.1, 100.0)  # the least and the most factor from one step to the next
MAX_REJECTIONS = 40
EXPLICIT = ("rk", "euler", "ssp")
_IMPLICIT = ("beuler", "cn", "theta", "bdf", "dirk")
# Their interpolants have their own order. The others have none, a wrong one, or one that fails when stiff.
_INTERPOLATING = ("euler", "beuler", "cn", "theta", "bdf")
_DEFAULTS = {
    "ts_adapt_safety": str(SAFETY),
    "ts_adapt_clip": ",".join(map(str, CLIP)),
    "ts_adapt_dt_min": "1e-300",  # PETSc's own limits on a step would depend on the unit of time
    "ts_adapt_dt_max": "1e300",
    "ts_arkimex_type": "4",
}
_CHOICES = ("ts_type", "ts_arkimex_type", "ts_adapt_type", "ts_adapt_always_accept")
_OVERRULED = {
    "ts_dt": "solver.step",
    "ts_time_step": "solver.step",
    "ts_rtol": "solver.tolerance",
    "ts_atol": "solver.tolerance",
    "ts_max_time": "time.end",
    "ts_max_steps": "time.end",
}
_UNSUPPORTED = ("ts_arkimex_fully_implicit", "snes_lag_jacobian", "snes_mf", "snes_fd")


@dataclass(frozen=True)
class Stepper:
    """A method of stepping. The default is ARKIMEX 4.

    Attributes:
        kind: PETSc's TS type.
        order: Its order p.
        error_constant: C, where a step h gets a rate r wrong by the share C (h r)^p.
        interpolates: Whether it gives the state between steps. If not, steps must land on the outputs.
    """

    kind: str = "arkimex"
    order: int = 4
    error_constant: float = 5.0**-4
    interpolates: bool = True

    def longest(self, error: float) -> float:
        """The step times the rate at which that rate is wrong by this share."""
        return float((error / self.error_constant) ** (1 / self.order))


def chosen_stepper(*, fixed: bool) -> Stepper:
    """The stepper in PETSc's options. Without a `fixed` step, it must be able to control its error."""
    options = PETSc.Options()
    kind = options.getString("ts_type", "arkimex")
    if kind not in ("arkimex", *EXPLICIT, *_IMPLICIT):
        known = ", ".join(("arkimex", *EXPLICIT, *_IMPLICIT))
        raise InputError(f"solver.petsc asks for a time stepper that is not supported. Use {known}.")
    for name in _UNSUPPORTED:
        if name in options:
            raise InputError(f"solver.petsc has -{name}, which is not supported. Leave it out.")
    for name, key in _OVERRULED.items():
        if name in options:
            warn(f"solver.petsc has -{name}, which has no effect. Use {key}.")
    if not any(name in options for name in _CHOICES):
        return Stepper()
    try:
        controlled = fixed or _rejects_a_long_step(kind)
        coarse, fine = (_error_in_rate(kind, steps) for steps in (8, 16))
    except PETSc.Error:
        raise InputError(
            f"solver.petsc: PETSc cannot step with these options for {kind}. Check the names of the tableau "
            "and the controller. One with no error estimate needs solver.step."
        ) from None
    if not controlled:
        raise InputError(
            f"solver.petsc chooses a stepper ({kind}) that does not control its error, so solver.tolerance "
            "cannot be met. Give a fixed solver.step, and check it with solver.verify."
        )
    if kind == "arkimex" and options.getString("ts_arkimex_type", "4") == "4":
        return Stepper()
    order = min(max(round(math.log2(coarse / fine)), 1), 8)
    return Stepper(kind, order, max(coarse * 4**order, fine * 8**order), kind in _INTERPOLATING)


def read_options(ts: PETSc.TS, *, fixed: bool) -> None:
    """Set up a TS from PETSc's options, over our defaults."""
    options = PETSc.Options()
    defaults = _DEFAULTS | ({"ts_adapt_type": "none"} if fixed else {})
    if ts.getType() in _IMPLICIT:
        # Backtracking has absolute limits, and gives up on a residual that is down to rounding.
        defaults = defaults | {"snes_linesearch_type": "basic"}
    added = [name for name in defaults if name not in options]
    # The linear solver's options belong to each group's own matrix, not to the shell around them.
    hidden = {name: options.getString(name) for name in ("ksp_type", "pc_type") if name in options}
    for name in added:
        options[name] = defaults[name]
    for name in hidden:
        del options[name]
    try:
        ts.setFromOptions()
    finally:
        for name in added:
            del options[name]
        for name, value in hidden.items():
            options[name] = value


def _exponential_growth(kind: str, *, fixed: bool) -> PETSc.TS:
    """A TS for y' = y from y = 1, on this rank alone."""
    ts, state = PETSc.TS().create(PETSc.COMM_SELF), PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF)
    state.set(1.0)
    ts.setType(kind)
    ts.setSolution(state)
    ts.setEquationType(PETSc.TS.EquationType.ODE_EXPLICIT)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setMaxTime(10.0)
    ts.setRHSFunction(lambda _, time, values, change: values.copy(change))
    if kind not in EXPLICIT:

        def jacobian(
            _: PETSc.TS, time: float, y: PETSc.Vec, rate: PETSc.Vec, shift: float, *_s: object
        ) -> None:
            matrix[0, 0] = shift - (kind != "arkimex")
            matrix.assemble()

        matrix = PETSc.Mat().createDense((1, 1), comm=PETSc.COMM_SELF)
        matrix.setUp()
        matrix.assemble()
        ts.setIFunction(lambda _, time, values, rate, residual: rate.copy(residual))
        ts.setIJacobian(jacobian, matrix)
    read_options(ts, fixed=fixed)
    ts.setMaxStepRejections(MAX_REJECTIONS)
    return ts


def _rejects_a_long_step(kind: str) -> bool:
    ts = _exponential_growth(kind, fixed=False)
    ts.setTolerances(rtol=1e-9, atol=1e-9)
    ts.setTimeStep(0.9)
    ts.step()
    return bool(ts.getStepRejections())


def _error_in_rate(kind: str, steps: int) -> float:
    """The relative error of the growth rate, over two units of time."""
    ts = _exponential_growth(kind, fixed=True)
    ts.setTolerances(rtol=1.0, atol=1.0)
    for _ in range(steps):
        ts.setTimeStep(2 / steps)
        ts.step()
    return max(abs(math.log(ts.getSolution().sum()) / ts.getTime() - 1), 1e-16)
