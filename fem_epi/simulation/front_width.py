"""Whether the cells resolve a front, from the equations linearised at its edge.

Near a node, infection of the shape exp(-q.x) grows at the largest eigenvalue g(q) of a small matrix over the
infected compartments: the dispersion relation. A front takes the q for which g(q) / |q| is least, and is
1 / |q| wide. For one compartment that is sqrt(diffusion / growth rate).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import NotApplicable
from fem_epi.fem.elements import nodal_rule
from fem_epi.fem.layout import summed
from fem_epi.fem.term import Coupling
from fem_epi.parallel import total
from fem_epi.solvers.rates import couplings_at_edge
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.units import infected_in_field

_SAMPLE = 400  # nodes at which eigenvalues are taken, and fewer for a matrix of over 8 rows


class Dispersion:
    """The dispersion relation at a sample of the nodes, which favours a high `importance`. It is collective.

    Attributes:
        nodes: The sampled nodes that this rank owns.
        stands_for: How many nodes each of them stands for.
    """

    def __init__(self, control: StepControl, time: float, state: Floats, importance: Floats) -> None:
        self._control, self._system = control, (system := control.system)
        field, names = system.field, infected_in_field(system)
        counts = [system.layout[name].age_classes for name in names]
        ends = dict(zip(names, accumulate(counts), strict=True))
        self._rows = {
            name: np.arange(ends[name] - n, ends[name]) for name, n in zip(names, counts, strict=True)
        }
        size = sum(counts)
        self.nodes, self.stands_for = self._sample(importance, max(_SAMPLE * min(1, 64 / size**2), 30))
        axes = np.eye(field.domain.dimension)
        diagonals = np.array([[1, 1], [1, -1]]) / np.sqrt(2) if len(axes) == 2 else np.empty((0, 1))
        self._directions = np.vstack([axes, diagonals])
        self._even = np.broadcast_to(system.population.relative, field.size)
        # By power of |q|, direction and node, the matrix over the infected.
        self._powers = np.zeros((3, len(self._directions), len(self.nodes), size, size))
        for coupling in couplings_at_edge(system, time, state):
            if coupling.source in names and coupling.target in names:
                self._add_coupling(coupling)
        for name in names:
            if name in system.movement.changes:
                rows = self._rows[name]
                self._powers[1:, :, :, rows, rows] += self._moments(partial(self._moved, time, name))[
                    ..., None
                ]
        np.nan_to_num(self._powers, copy=False, posinf=0.0, neginf=0.0)

    @property
    def growth(self) -> Floats:
        """The rate at which even infection grows at each sampled node."""
        return _largest_eigenvalue(self._powers[0, 0])

    def is_narrower(self, widths: Floats) -> Floats:
        """Whether a front at each sampled node, in any direction, is narrower than these widths."""
        spreads = self._powers[2].max(axis=(0, 2, 3), initial=0) > 0
        return np.asarray(spreads & (self.growth > 0) & self._slower_if_steeper(widths, slice(None)))

    def widths(self, at_most: Floats, chosen: Integers) -> Floats:
        """Those of the fronts at `chosen` sampled nodes, which are known to be below `at_most`."""
        low, high = np.zeros(len(chosen)), np.full(len(chosen), 10.0)
        for _ in range(9):
            middle = (low + high) / 2
            narrower = self._slower_if_steeper(at_most / 2**middle, chosen)
            low, high = np.where(narrower, middle, low), np.where(narrower, high, middle)
        return np.asarray(at_most / 2 ** ((low + high) / 2))

    def _slower_if_steeper(self, widths: Floats, chosen: Integers | slice) -> Floats:
        plain, drift, spread = self._powers[:, :, chosen]

        def speeds(exponents: Floats) -> Floats:
            q = exponents[:, None, None]
            return _largest_eigenvalue(plain + q * drift + q**2 * spread) / np.abs(exponents)

        # Along a direction in which nothing moves there is no front.
        moves = spread.max(axis=(2, 3), initial=0) > 1e-6 * spread.max(axis=(0, 2, 3), initial=0)
        slower = [speeds(1.01 * sign / widths) < speeds(0.99 * sign / widths) for sign in (1, -1)]
        return np.asarray((moves & np.any(slower, axis=0)).any(axis=0))

    def _sample(self, importance: Floats, count: float) -> tuple[Integers, Floats]:
        """By the nodes' positions, so that it does not depend on the number of ranks."""
        field = self._system.field
        low, high = field.domain.bounds
        lottery = ((field.x - low) / (high - low)) @ np.array([754877.6662, 569840.291])[: len(low)] % 1
        chances = np.minimum(count * importance / (total(field.comm, importance) or 1.0), 1)
        nodes = np.flatnonzero(lottery < chances)
        return nodes, 1 / chances[nodes]

    def _add_coupling(self, coupling: Coupling) -> None:
        columns, rows = self._rows[coupling.source], self._rows[coupling.target]

        def image(age_class: int, values: Floats) -> Floats:
            block = np.zeros((len(columns), len(values)))
            block[age_class] = values
            return coupling.apply(block)

        spreads = self._acts_on_fronts(coupling)
        for age_class, column in enumerate(columns):
            rates = (image(age_class, self._even) / self._even)[:, self.nodes].T
            self._powers[0][:, :, rows, column] += rates
            if spreads:
                moments = self._moments(lambda values, age_class=age_class: summed(image(age_class, values)))  # type: ignore[misc]
                shares = np.ones(1) if coupling.age_shares is None else coupling.age_shares
                self._powers[1:, :, :, rows, column] += moments[..., None] * shares

    def _acts_on_fronts(self, coupling: Coupling) -> bool:
        """Travel over long distances seeds new fronts, and widens none."""
        if coupling.operator is not None:
            with suppress(NotApplicable):
                if coupling.operator.decay_limit:
                    low, high = self._system.domain.bounds
                    coupling.operator.with_exponent(1e-6 / (high - low))
                return True
        return False

    def _moved(self, time: float, name: str, values: Floats) -> Floats:
        layout, state = self._system.layout, np.zeros(self._control.problem.moving)
        layout.views(state)[name][0] = values
        return np.asarray(layout.views(self._control.problem.movement_rates(time, state))[name][0])

    def _moments(self, act: Callable[[Floats], Floats]) -> Floats:
        """The terms in q and q^2 of how a map acts on exp(-q.x), by direction and sampled node.

        They come from its action on long waves, which fit a periodic cell.
        """
        field, (low, high) = self._system.field, self._system.domain.bounds
        numbers = 2 * np.pi / np.where(field.domain.periods > 0, high - low, 20 * (high - low).max())
        level, people = act(self._even), field.integrate(self._even)
        drifts, spreads = [], []
        for wave in _waves(numbers):
            phase = (field.x - low) @ wave
            cosine, sine = np.cos(phase), np.sin(phase)
            even, odd = act(self._even * cosine), act(self._even * sine)
            # Only the mean drift counts: at a wall or a jump, diffusion looks like a drift too.
            drifts.append(field.integrate(sine * even - cosine * odd) / people)
            means = [self._cell_means(part) for part in (level - cosine * even - sine * odd, self._even)]
            spreads.append((means[0] / means[1])[self.nodes])
        directions = self._directions / numbers
        spread = directions**2 @ np.array(spreads[: len(numbers)])
        if len(numbers) == 2:
            spread += np.outer(directions.prod(axis=1), spreads[2] - spreads[0] - spreads[1])
        drift = directions @ np.array(drifts[: len(numbers)])
        return np.array([np.broadcast_to(drift[:, None], spread.shape), np.maximum(spread, 0)])

    def _cell_means(self, values: Floats) -> Floats:
        field = self._system.field
        _, weights = nodal_rule(field.shape, field.degree)
        return field.from_cells(field.spread(values)[field.cells] @ (weights / weights.sum()))


def _waves(numbers: Floats) -> Iterator[Floats]:
    """A wave vector along each axis, and in a plane their sum."""
    yield from np.diag(numbers)
    if len(numbers) == 2:
        yield numbers


def _largest_eigenvalue(matrices: Floats) -> Floats:
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    return np.asarray(np.linalg.eigvals(matrices).real.max(axis=-1))
