"""Features of a formula that the mesh's nodes miss, or overweigh."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from fem_epi.errors import InputError, warn
from fem_epi.fem.coefficients import Coefficients, NodalCoefficient
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import PLACE, Sampler, Values
from fem_epi.parallel import largest, smallest, together, total
from fem_epi.system.flows import Flows
from fem_epi.system.system import System

_POINTS = 200_000  # in all, unless that gives a cell fewer than _FEWEST
_FEWEST, _MOST = 4, 1000
_NOTICEABLE = 0.25  # of the coefficient's largest value, or of its integral above its least


def check_between_nodes(system: System) -> None:
    """Collective. Warn of each rate, flow or initial density of hosts whose formula the nodes miss."""
    samples = {place: _Samples(nodes) for place, nodes in system.coefficients.nodes.items()}
    missed: list[NodalCoefficient] = []
    for coefficient in (*system.coefficients.of_medium.values(), *_hosts(system)):
        own = samples[coefficient.nodes.place]
        is_reported = any(parameter in missed for parameter in coefficient.parameters.values())
        if is_reported or (_is_by_place(coefficient) and own.misses(*own.of(coefficient))):
            missed.append(coefficient)
            if not is_reported:
                _report(coefficient.sampler.key)
    for flows in (term for term in system.terms if isinstance(term, Flows) and not missed):
        for subject in _missed_flows(system, flows, samples[flows.place]):
            _report(subject)


def _report(subject: str) -> None:
    warn(
        f"{subject} has a feature that is narrower than a cell, and the nodes miss it or overweigh it. "
        "R0, speeds and counts may be far off. Lower domain.size."
    )


def _is_by_place(coefficient: NodalCoefficient) -> bool:
    """Whether it is a formula or a function of the place, itself or through a parameter."""
    given = coefficient.spec.value
    is_formula = isinstance(given, str) or (callable(given) and not hasattr(given, "switches"))
    return is_formula and bool(coefficient.sampler.names & set(PLACE)) and not coefficient.uses("age")


def _hosts(system: System) -> list[NodalCoefficient]:
    """The initial densities of the uninfected that are formulas, after their parameters."""
    problem = system.problem
    names = [
        name
        for name, density in problem.initial.densities.items()
        if isinstance(density, str) and not system.unknowns[name].infected
    ]
    own = Coefficients(
        system.domain,
        system.solver.degree,
        problem.initial_specs(names),
        with_roads=ROADS in system.coefficients.nodes,
        calendar=problem.calendar,
        regions=problem.regions,
    )
    return list(own.values())


def _missed_flows(system: System, flows: Flows, samples: _Samples) -> Iterator[str]:
    """A flow may have a feature that none of its coefficients has. All densities are taken as even."""
    given = flows.values(0.0, system.layout.views(system.start))
    read = {name: system.coefficients[key] for name in given if (key := name.removeprefix("model.")) != name}
    read = {name: coefficient for name, coefficient in read.items() if coefficient.nodes is samples.nodes}
    if not any(map(_is_by_place, read.values())):
        return
    people = largest(system.comm, system.population.density) or 1.0
    even = {name: largest(system.comm, values) for name, values in given.items()}
    even |= {name: even[name] or 1e-3 * people for name in flows.variables}
    pairs = {name: samples.of(coefficient) for name, coefficient in read.items()}
    amounts = [flows.amounts(even | {name: pair[side] for name, pair in pairs.items()}) for side in (0, 1)]
    # At time 0, a pulse may show only its far tail, which is steep and does not matter.
    steady = not any(coefficient.uses("t") for coefficient in read.values())
    for flow, at_nodes, between in zip(flows.flows, *amounts, strict=True):
        if samples.misses(at_nodes, between, or_overweighs=steady):
            yield f"model.transitions: the flow from {flow.source or 'birth'} to {flow.target or 'death'}"


class _Samples:
    """Many points in each cell of some nodes. Everything here is collective."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self._count = int(np.clip(_POINTS / total(nodes.comm, len(nodes.cells)), _FEWEST, _MOST))

    @cached_property
    def _finer(self) -> Nodes:
        nodes, count, dimension = self.nodes, self._count, self.nodes.mesh.topology.dim
        # A Kronecker sequence, folded into the triangle.
        shares = (np.arange(0.5, count)[:, None] * [1 / count, (5**0.5 - 1) / 2][:dimension]) % 1
        shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
        corners = nodes.dof_x[nodes.cells[:, : dimension + 1]]
        finer = copy.copy(nodes)
        finer.x = (corners[:, :1] + shares @ (corners[:, 1:] - corners[:, :1])).reshape(-1, corners.shape[2])
        finer.size = len(finer.x)
        return finer

    def of(self, coefficient: NodalCoefficient) -> tuple[Any, Any]:
        """Its values at time 0, at the nodes and at the points. A map stands as its largest value."""
        if _is_by_place(coefficient):
            spec, key = coefficient.spec, coefficient.sampler.key
            inner = {name: self.of(parameter) for name, parameter in coefficient.parameters.items()}
            with suppress(InputError, ValueError, IndexError):  # a function may work at the nodes alone
                at_nodes, between = (
                    Sampler(spec.value, points, key, (*spec.variables, *inner), signed=True)
                    for points in (self.nodes, self._finer)
                )
                with together(self.nodes.comm):
                    first, second = (
                        sampler.unchecked({"t": 0.0} | {name: pair[side] for name, pair in inner.items()})
                        for side, sampler in enumerate((at_nodes, between))
                    )
                    return np.broadcast_to(first, self.nodes.size), np.broadcast_to(second, self._finer.size)
        return (most := largest(self.nodes.comm, coefficient.at(0.0).values)), most

    def misses(self, nodal: Values, finer: Values, *, or_overweighs: bool = True) -> bool:
        """Whether the values at the points show a feature that those at the nodes do not."""
        if not np.ndim(nodal):
            return False
        nodes, comm = self.nodes, self.nodes.comm
        at_nodes = nodes.spread(nodal)[nodes.cells]
        between = np.reshape(finer, (len(nodes.cells), self._count))
        between = np.where(np.isfinite(between), between, at_nodes[:, :1])
        beyond = np.maximum(between - at_nodes.max(axis=1)[:, None], at_nodes.min(axis=1)[:, None] - between)
        size, least = largest(comm, np.abs(at_nodes)), smallest(comm, at_nodes)
        seen = total(comm, nodes.cell_weights * (at_nodes - least))
        true = total(comm, nodes.cell_volumes * (between.mean(axis=1) - least))
        stands_out = or_overweighs and largest(comm, at_nodes) - least > _NOTICEABLE * size
        is_overweighed = stands_out and true < (1 - 2 * _NOTICEABLE) * seen
        return largest(comm, beyond) > _NOTICEABLE * size or is_overweighed
