"""Whether the mesh resolves the front, and the age classes the rates."""

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fem.places import FIELD
from fem_epi.parallel import anywhere, largest, total
from fem_epi.results.observer import Observer
from fem_epi.simulation.front_width import Dispersion
from fem_epi.solvers.rates import LocalRates
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.between_nodes import check_between_nodes
from fem_epi.system.events import Event
from fem_epi.system.road_flows import RoadFlows
from fem_epi.system.units import infected_in_field

# The cell size, in front widths, at which the half-plane's count of infections is off by about 1%.
WIDTHS_PER_CELL = {1: 0.7, 2: 3.0}
_SHARE = 0.05  # of the people, or of where growth is fast
_FASTER = 0.1  # a rise in growth by this share of the fastest is judged at once
_FOLDS = 1.5  # e-folds of growth, for which rates that change smoothly must keep the front too thin
_PATIENCE = 16  # steps, after which any other change of the rates is judged
_SETTLING = 4  # steps, in which a sharp start spreads out


class ResolutionCheck(Observer):
    """Warns, once for the mesh and once for the ages, from the rates that the step control has reviewed."""

    def __init__(self, control: StepControl) -> None:
        self._control, self._warned = control, set[str]()
        system = control.system
        # Where only a kernel spreads infection, the kernel's own check of the mesh is the stricter one.
        self._diffuses = any(name in system.movement.changes for name in infected_in_field(system))
        self._reviewed, self._judged_at, self._version = -np.inf, -_PATIENCE, -1
        self._judged = np.zeros(system.field.size)  # the fastest growth that has been judged at each node
        self._pending: tuple[str, float, float] | None = None  # a warning, its time and the growth then
        self._most = np.zeros(2)  # the largest totals of the two weights so far

    def on_start(self, resumed_at: float | None) -> None:
        system = self._control.system
        check_between_nodes(system)
        sources = {
            flow.source for term in system.extra_terms if isinstance(term, RoadFlows) for flow in term.flows
        }
        for name, unknown in system.unknowns.items():
            if name in sources and unknown.place is FIELD and name not in system.movement.changes:
                warn(
                    f"A flow along the roads takes people from {name}, which does not move. It reaches "
                    "only those within a fraction of a cell of a road, so the counts depend on the mesh. "
                    f"Give {name} a diffusion."
                )

    def on_event(self, event: Event) -> None:
        self._version = -1

    def on_step(self, time: float, state: Floats) -> None:
        system, rates = self._control.system, self._control.rates
        if rates is None or rates.time == self._reviewed:
            return
        self._reviewed = rates.time
        if self._diffuses and "mesh" not in self._warned:
            self._warn_once("mesh", self._lasting_coarseness(rates, state))
        self._judge_drifts(rates.time, state)
        for ageing in system.ageing.values():
            self._warn_once("ages", ageing.resolution_warning(rates.time))

    def on_finish(self) -> None:
        control = self._control
        if control.steps and not anywhere(control.system.comm, ~np.isfinite(control.state)):
            self._judge_drifts(control.problem.within_stretch(control.time), control.state)

    def _judge_drifts(self, time: float, state: Floats) -> None:
        system = self._control.system
        for transport in system.movement.transports:
            name, blocks = f"drift of {transport.statement.compartment}", system.layout.views(state)
            if transport.drifts and name not in self._warned:
                self._warn_once(name, transport.smearing(time, blocks))
                if self._control.steps > _SETTLING:
                    self._warn_once(name, transport.piling(time, blocks))

    def _lasting_coarseness(self, rates: LocalRates, state: Floats) -> str | None:
        """A front takes time to sharpen, so a brief pulse of growth does not count."""
        fastest = largest(self._control.system.comm, rates.growth)
        if self._pending and fastest < 0.7 * self._pending[2]:
            self._pending, self._judged[:] = None, 0.0
        at_once = self._version < 0
        if not self._pending and self._is_due(rates, fastest) and (text := self._coarseness(rates, state)):
            self._pending = text, rates.time, fastest
        if self._pending and (at_once or (rates.time - self._pending[1]) * abs(fastest) > _FOLDS):
            return self._pending[0]
        return None

    def _is_due(self, rates: LocalRates, fastest: float) -> bool:
        system, steps = self._control.system, self._control.steps
        version = system.coefficients.at(rates.time).version
        drifted = version != self._version or not system.movement.linear
        changed = drifted and (steps >= self._judged_at + _PATIENCE or self._version < 0)
        if not (changed or anywhere(system.comm, rates.growth > self._judged + _FASTER * abs(fastest))):
            return False
        self._version, self._judged_at = version, steps
        np.maximum(self._judged, rates.growth, out=self._judged)
        return True

    def _coarseness(self, rates: LocalRates, state: Floats) -> str | None:
        """A warning if the front is too thin where many people live, or where growth is fastest."""
        system = self._control.system
        field, comm = system.field, system.comm
        people: Floats = field.weights * system.population.density
        if not total(comm, people):
            people = field.weights
        fast = people * np.maximum(rates.growth, 0) ** 2
        importance = people / total(comm, people) + fast / (total(comm, fast) or 1.0)
        dispersion = Dispersion(self._control, rates.time, state, importance)
        sizes, people = field.spacing[dispersion.nodes], people[dispersion.nodes] * dispersion.stands_for
        weights = np.array([people, people * np.maximum(dispersion.growth, 0) ** 2])
        self._most = np.maximum(self._most, comm.allreduce(weights.sum(axis=1)))
        limit = WIDTHS_PER_CELL[field.degree]
        coarse = np.flatnonzero(dispersion.is_narrower(sizes / limit))
        missed = comm.allreduce(weights[:, coarse].sum(axis=1))
        if not (missed > _SHARE * self._most).any():
            return None
        widths = dispersion.widths(sizes[coarse] / limit, coarse)
        size, width = (total(comm, weights[1, coarse] * part) / missed[1] for part in (sizes[coarse], widths))
        when = f" at time {rates.time:.3g}" if self._control.steps > 1 else ""
        return (
            f"domain.size is too coarse for the front{when}: cells are {size:.3g} across where it is "
            f"{width:.2g} wide, so speeds and counts may be far off. "
            f"Use a size of at most {0.9 * limit * width:.2g}."
        )

    def _warn_once(self, subject: str, text: str | None) -> None:
        if text and subject not in self._warned:
            self._warned.add(subject)
            warn(text)
