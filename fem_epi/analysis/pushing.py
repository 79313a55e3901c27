"""Whether infection is most efficient where it is rarest, as linear thresholds and speeds assume.

At a sample of the nodes, some people are infected and left to run part of their course: they recover, die or
shed. If the infected do better in such a state than the linearised model says, a front can be pushed from
behind. Each of them counts by its reproductive value, so the compartments' units do not matter.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fem_epi.analysis.infected import FEW
from fem_epi.analysis.linearised import Linearised
from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fem.layout import summed
from fem_epi.fem.sampling import Values
from fem_epi.system.flows import Flows

MOST_NODES = 1000
_PACES = (97.0, 1.13, 0.107, 0.0109, 1.03e-3)  # of the typical rate: the slower, the more have recovered
_SHARES = np.geomspace(1e-4, 0.9, 12)  # of the compartment that infection empties fastest
_MULTIPLES = np.geomspace(1e-33, 1e33, 34)  # where it empties none, nothing says how many are many


def check_pulled(linear: Linearised, strains: Sequence[Sequence[str]], time: float, state: Floats) -> None:
    """Collective. Warn of a flow by which many infected gain more, or lose less, per head than a few."""
    for flows in linear.system.flow_terms:
        with np.errstate(all="ignore"):
            excess = _LocalModel(linear, flows, time, state).excess(strains)
        if (excess := np.max(linear.comm.allgather(excess), axis=0)).any():
            flow = flows.flows[int(excess.argmax())]
            warn(
                f"model: {flow.label} favours the "
                "infected more once an epidemic is under way than at its start. So speeds are only lower "
                "bounds, and a large outbreak may spread although R0 is below 1. Simulate to be sure."
            )
            return


class _LocalModel:
    """The flows alone, at a sample of their nodes. Kernels and sums over age see an even density."""

    def __init__(self, linear: Linearised, flows: Flows, time: float, state: Floats) -> None:
        system, self._flows, self._scales = linear.system, flows, linear.scales
        self._names = names = [name for name in system.unknowns if system.layout[name].nodes]
        self._infected = np.isin(names, linear.names)
        blocks = system.layout.views(state)
        ones = {name: np.ones_like(block) / len(block) for name, block in blocks.items()}
        values, factors = flows.values(time, blocks), flows.values(time, ones)
        self._of = {name: names.index(term.of) for name, term in flows.definitions(time).items()}
        size = max((np.size(values[name]) for name in self._of), default=0)
        self._nodes = np.arange(0, size, 1 + size // MOST_NODES)
        self._values = {name: self._sampled(value) for name, value in values.items()}
        self._factors = {name: self._sampled(factors[name]) for name in self._of}
        self._people = np.full((len(self._nodes), len(names)), np.inf)
        for name, column in self._of.items():
            own = summed(blocks[names[column]])
            self._people[:, column] = self._sampled(own if len(own) == size else values[name])
        self._ends = np.array(
            [[(f.target == n) - (f.source == n) for n in names] for f in flows.flows], float
        )

    def excess(self, strains: Sequence[Sequence[str]]) -> Floats:
        """For each flow, the most that it adds to a growth that is faster than the linearised model's."""
        flows, worst = self._flows, np.zeros(len(self._flows.flows))
        if not (len(self._nodes) and len(worst)):
            return worst
        few = {name: FEW for name, column in self._of.items() if self._infected[column]}
        slopes = np.zeros((len(self._nodes), *self._ends.shape))  # by node, flow and compartment
        for row, partials in enumerate(flows.partials(self._values | few)):
            for name, slope in partials.items():
                slopes[:, row, self._of[name]] += slope * self._factors[name]
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        jacobian, new = self._ends.T @ slopes, np.array([flow.new_infections for flow in flows.flows])
        changes = self._trials(jacobian, self._ends[new].T @ slopes[:, new])
        amounts = np.stack(
            np.broadcast_arrays(changes[..., 0], *flows.amounts(self._at(changes)))[1:], axis=-1
        )
        expected = np.einsum("nfc,tnc->tnf", slopes, changes * self._infected)
        for strain in strains:
            worth = _reproductive_values(jacobian, np.isin(self._names, strain)) @ self._ends.T
            gains, gross = worth * (amounts - expected), np.abs(worth * expected) + np.abs(worth * amounts)
            shares = np.nan_to_num(gains / gross.sum(axis=2, keepdims=True), posinf=0.0, neginf=0.0)
            worst = np.maximum(worst, shares[shares.sum(axis=2) > 1e-6].max(axis=0, initial=0))
        return worst

    def _trials(self, jacobian: Floats, infection: Floats) -> Floats:
        """Changes of the densities, as an array (trials, nodes, compartments)."""
        sizes = np.array([self._scales.sizes.get(name, 0.0) for name in self._names])
        moved = infection @ sizes
        moved[~(moved[:, self._infected] > 0).any(axis=1)] = sizes
        trials = []
        for rate in self._scales.rate * np.array(_PACES):
            matrix = rate * np.eye(len(sizes)) - (jacobian - infection)
            change = np.linalg.solve(matrix, rate * moved[:, :, None])[:, :, 0]
            change[:, self._infected] = np.maximum(change[:, self._infected], 0)
            losing = (change < 0) & (self._people > 0)
            loss = np.where(losing, -change / self._people, 0).max(axis=1)
            trials += [share * change / np.where(loss > 0, loss, np.inf)[:, None] for share in _SHARES]
            if rate > 10 * self._scales.rate or not np.isfinite(self._people[:, ~self._infected]).any():
                alone = change * self._infected * (loss == 0)[:, None]
                alone /= alone.max(initial=0) or 1.0
                trials += [multiple * alone for multiple in _MULTIPLES] if alone.any() else []
        return np.array(trials)

    def _at(self, changes: Floats) -> Mapping[str, Values]:
        return self._values | {
            name: np.maximum(self._values[name] + self._factors[name] * changes[..., column], 0)
            for name, column in self._of.items()
        }

    def _sampled(self, values: Values) -> Values:
        return values[self._nodes] if isinstance(values, np.ndarray) and values.ndim else values


def _reproductive_values(jacobian: Floats, strain: np.ndarray) -> Floats:
    """The principal left eigenvector among a strain's compartments, at each node."""
    values, vectors = np.linalg.eig(jacobian[:, strain][:, :, strain].transpose(0, 2, 1))
    worth = np.zeros(jacobian.shape[:2])
    worth[:, strain] = np.abs(vectors[np.arange(len(values)), :, values.real.argmax(axis=1)])
    return worth
