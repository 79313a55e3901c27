"""Whether the mesh resolves the front, and the age classes the rates."""

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fem.places import FIELD
from fem_epi.results.observer import Observer
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.events import Event
from fem_epi.system.system import System

# The cell size, in front widths, at which the half-plane's count of infections is off by about 1%.
WIDTHS_PER_CELL = {1: 0.7, 2: 3.0}
_SHARE = 0.05


class ResolutionCheck(Observer):
    """Warns, once for the mesh and once for the ages, from the rates that the step control has reviewed."""

    def __init__(self, control: StepControl) -> None:
        self._control, self._warned = control, set[str]()
        self._reviewed, self._after_event = -np.inf, True

    def on_event(self, event: Event) -> None:
        self._after_event = True

    def on_step(self, time: float, state: Floats) -> None:
        system, rates = self._control.system, self._control.rates
        if rates is None or rates.time == self._reviewed:
            return
        if self._after_event:
            self._warn_once("mesh", coarseness(system, rates.time, rates.growth))
        for ageing in system.ageing.values():
            self._warn_once("ages", ageing.resolution_warning(rates.time))
        self._reviewed, self._after_event = rates.time, False

    def _warn_once(self, subject: str, text: str | None) -> None:
        if text and subject not in self._warned:
            self._warned.add(subject)
            warn(text)


def coarseness(system: System, time: float, growth: Floats) -> str | None:
    """Collective. A warning if the front, sqrt(diffusion / growth) wide, is too thin where people live."""
    field = system.field
    diffusion = np.zeros(field.size)
    for name in system.infected:
        keys = [key for key in system.movement.keys([name]) if system.coefficients[key].spec.place is FIELD]
        diffusion = np.maximum(diffusion, sum(system.coefficients[key].at(time).values for key in keys))
    spreading = (growth > 0) & (diffusion > 0)
    enough = WIDTHS_PER_CELL[field.degree] * np.sqrt(diffusion / np.where(spreading, growth, 1.0))
    coarse, people = spreading & (field.spacing > enough), system.population.density
    if not (missed := field.integrate(people * coarse)) > _SHARE * field.integrate(people):
        return None
    size, needed = (field.integrate(people * coarse * sizes) / missed for sizes in (field.spacing, enough))
    return (
        f"domain.size is too coarse for the front: cells are {size:.3g} across where it is "
        f"{needed / WIDTHS_PER_CELL[field.degree]:.3g} wide, so speeds and counts may be far off. "
        f"Use a size of at most {0.9 * needed:.2g}."
    )
