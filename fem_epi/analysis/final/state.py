"""How an epidemic ends, from the equations of v, the infected integrated over all time.

With the force of infection linear in the infected, S = S0 exp(-force(v)), and

    V v = the infected at the start + S0 (1 - exp(-force(v)))
"""

from collections.abc import Mapping

import numpy as np

from fem_epi.analysis.final.size_rule import Amounts, rule_of
from fem_epi.analysis.linearised import Linearised, infected_variables
from fem_epi.arrays import Floats, Mask
from fem_epi.errors import NotApplicable
from fem_epi.fem.sampling import Values
from fem_epi.parallel import largest, total
from fem_epi.solvers.newton import newton
from fem_epi.solvers.shell import Map


class Ending:
    """The end that follows from `start`, a state that may hold infected people. All of it is collective.

    With `invaded`, it is the largest solution: what a front leaves behind, far from where it began.
    """

    def __init__(self, linear: Linearised, start: Floats, *, invaded: bool = False) -> None:
        linear = linear if invaded or linear.matrix_free else linear.within(_seeded_pieces(linear, start))
        self._linear, self._start, system = linear, start, linear.system
        self._flows, self._views = system.flows.flows, system.layout.views(start)
        self._rule = rule_of(linear)
        self.susceptible = {name: self._views[name][0] for name in self._rule.susceptible}  # at the start
        self._seed = np.concatenate(
            [self._views[name][0] * (name not in linear.aged) for name in linear.names]
        )
        self._variables = infected_variables(linear)
        used = {(coupling.source, coupling.by_age) for coupling in linear.couplings}
        self._to_come = {
            name: linear.aged[term.of].to_come(term.by_age, self._views[term.of])
            for name, term in self._variables.items()
            if term.of in linear.aged and (term.of, term.by_age) in used
        }
        self._movement = linear.action(
            linear.couplings_of([system.movement, *system.extra_terms], start), 0.0, None
        )
        self._rows = linear.on_the_way(to_infections=True)
        above = self._above(invaded)
        self._rows &= above != 0
        units = linear.units * (largest(linear.comm, np.abs(above) / linear.units) or 1.0)
        integral = newton(self._residual, self._jacobian, above, linear.comm, "The final state", units)
        amounts, self.left = self._passed(integral)
        self.state = self._with(self.left)
        zero = np.zeros(system.field.size)
        self.infections = sum(
            (amount for amount, f in zip(amounts, self._flows, strict=True) if f.new_infections), zero
        )
        self.entered = {
            name: sum(
                (amount for amount, f in zip(amounts, self._flows, strict=True) if f.target == name), zero
            )
            for name in linear.aged
        }

    def _with(self, susceptible: Mapping[str, Values]) -> Floats:
        state = self._start.copy()
        for name, values in susceptible.items():
            self._linear.system.layout.views(state)[name][:] = values
        return state

    def _per_head(self, integral: Floats) -> Amounts:
        """Each flow over all time. For one out of the susceptible, it is the force of infection."""
        values = {}
        for name, term in self._variables.items():
            if term.of not in self._linear.aged or name in self._to_come:
                own = integral[self._linear.spans[term.of]] * self._linear.transform(
                    term.of, term.by_age, 0.0
                )
                own = own + self._to_come.get(name, 0.0)
                values[name] = term.scale * (term.operator.apply(own) if term.operator else own)
        return self._rule.amounts(values)

    def _passed(self, integral: Floats) -> tuple[Amounts, dict[str, Floats]]:
        """All who pass along each flow, and the susceptible who are left."""
        amounts, left = self._per_head(integral), {}
        for name, people in self.susceptible.items():
            force = self._rule.leaving(name, amounts)
            left[name] = people * np.exp(-force)
            mean = people * np.divide(-np.expm1(-force), force, out=np.ones_like(force), where=force != 0)
            amounts = [a * mean if f.source == name else a for a, f in zip(amounts, self._flows, strict=True)]
        return amounts, left

    def _gain(self, amounts: Amounts) -> Floats:
        gain, spans = self._seed.copy(), self._linear.spans
        for flow, amount in zip(self._flows, amounts, strict=True):
            if flow.target in spans:
                gain[spans[flow.target]] += amount
            if flow.source in spans and flow.source not in self._linear.aged:
                gain[spans[flow.source]] -= amount
        return gain

    def _residual(self, integral: Floats) -> Floats:
        loss = self._linear.has_age * integral - self._movement(integral)
        return self._rows * (loss - self._gain(self._passed(integral)[0]))

    def _jacobian(self, integral: Floats) -> tuple[Map, Map]:
        linear, rows = self._linear.at(self._with(self._passed(integral)[1])), self._rows
        linear.fill(0.0, None, rows, new=True)
        far = linear.infection(0.0, None, only_matrix_free=True)
        return (lambda x: rows * (linear.matrix.apply(x) - far(x))), (lambda x: rows * linear.matrix.solve(x))

    def _above(self, invaded: bool) -> Floats:
        """v if all whom the infection can reach were infected. An island out of reach must stay at zero."""
        linear, rows = self._linear.at(self._with(dict.fromkeys(self.susceptible, 0.0))), self._rows
        if not linear.stable(0.0, None, rows, new=True):
            raise NotApplicable(
                "No final state: the infection does not end even when nobody is left to infect."
            )
        integral, count = np.zeros(linear.size), -1.0
        while count < (count := total(linear.comm, integral != 0)):
            amounts = [
                self.susceptible[flow.source] * (invaded | (amount != 0))
                if flow.source in self.susceptible
                else 0 * amount
                for flow, amount in zip(self._flows, self._per_head(np.abs(integral)), strict=True)
            ]
            integral = rows * linear.matrix.solve(rows * self._gain(amounts))
        return integral


def _seeded_pieces(linear: Linearised, start: Floats) -> Mask:
    """Collective. The rows on the islands where somebody is infected."""
    densities = linear.system.layout.densities(start)
    seeded = np.concatenate([densities[name] != 0 for name in linear.names])
    return np.isin(linear.pieces, np.concatenate(linear.comm.allgather(np.unique(linear.pieces[seeded]))))
