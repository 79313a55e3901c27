"""Whether an epidemic takes off: as a whole, for each strain and on each island."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fem_epi.analysis.disease_free import DiseaseFree, disease_free, first_state, without_infected
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.infected import infected_names
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.pieces import MOST_PIECES, ranked_pieces
from fem_epi.analysis.pushing import check_pulled
from fem_epi.analysis.result import Answers, Piece, Strain
from fem_epi.analysis.seasons.floquet import SeasonalGrowth
from fem_epi.analysis.seasons.hosts import Hosts
from fem_epi.analysis.seasons.mean import mean_couplings
from fem_epi.analysis.seasons.period_map import PeriodMap
from fem_epi.analysis.seasons.repetition import changing_key, check_interventions, check_rates
from fem_epi.analysis.seasons.year import Year
from fem_epi.analysis.strains import Group, strain_groups
from fem_epi.arrays import Floats, Mask
from fem_epi.errors import NotApplicable
from fem_epi.fem.places import FIELD
from fem_epi.system.between_nodes import check_between_nodes
from fem_epi.system.system import System


@dataclass(frozen=True)
class Threshold:
    """The eigenvalue problems of a system.

    Attributes:
        whole: That of all its infected.
        groups: Its strains; there is at least one.
        strains: That of each group.
        parts: Problems that do not affect each other, and together make up the whole.
    """

    whole: Growth
    groups: list[Group]
    strains: list[Growth]
    parts: list[Growth]


def threshold(
    system: System, answers: Answers, period: float | None, *, roads: bool, by_piece: bool
) -> Threshold:
    """Collective. Fill in R0, the growth rate and the state without disease to which they belong."""
    if (key := changing_key(system)) and period is None:
        raise NotApplicable(
            f"No threshold, speeds or final state: {key} changes in time. If it repeats, give "
            "analysis.period. Otherwise analyse each phase with constant rates, or simulate."
        )
    check_between_nodes(system)
    invasion = _seasonal(system, period, roads, answers) if key and period else _steady(system, roads)
    whole, free, densities, field = invasion.growth, invasion.free, invasion.densities, system.field
    healthy = [name for name in free.settled if system.unknowns[name].place is FIELD]
    answers.disease_free = {name: field.integrate(densities[name]) / field.extent for name in healthy}
    groups = strain_groups(linear := whole.linearised)
    for time, state in invasion.moments:
        check_pulled(linear, [group.compartments for group in groups], time, state)
    parts = strains = [whole]
    if len(groups) > 1:
        parts = strains = [whole.alone(linear.rows_of(group.compartments)) for group in groups]
        answers.strains = [
            Strain(group.compartments, strain.threshold[0], strain.threshold[1].value)
            for group, strain in zip(groups, strains, strict=True)
        ]
    islands = _describe_pieces(whole, answers) if by_piece else []
    if islands and len(groups) == 1 and not linear.matrix_free:
        parts = islands
    # An island where nobody can be infected has a growth rate, but no epidemic follows it.
    counted = [part for part in parts if part.alive or len(groups) > 1] or parts
    leading = max(counted, key=lambda part: part.threshold[1].value)
    answers.R0 = max(part.threshold[0] for part in counted)
    answers.growth_rate, answers.eps = leading.threshold[1].value, leading.principal.eps
    if math.isinf(answers.R0):
        answers.notes.append("R0 is infinite: somewhere the infected never stop infecting.")
    else:
        _qualify_generations(linear, groups, answers)
    if free.state is not free.start:
        answers.nodal |= {f"disease_free_{name}": (field, densities[name]) for name in healthy}
    if free.state is not free.start and not answers.period:
        at_first = Growth(linear.at(free.start)).reproduction().value
        if not math.isclose(at_first, answers.R0, rel_tol=1e-6):
            answers.notes.append(
                "The initial state is not at rest. The answers are for the state in which it settles without "
                f"new infections; at time 0 itself, R0 is {at_first:.4g}."
            )
    return Threshold(whole, groups, strains, parts)


@dataclass(frozen=True)
class _Invasion:
    """The state without disease, its mean `densities`, some `moments` of it, and the `growth` about it."""

    growth: Growth
    free: DiseaseFree
    densities: Mapping[str, Floats]
    moments: list[tuple[float, Floats]]


def _steady(system: System, roads: bool) -> _Invasion:
    free = disease_free(system, first_state(system))
    growth = Growth(Linearised(system, free.state, roads=roads))
    return _Invasion(growth, free, system.layout.densities(free.state), [(0.0, free.state)])


def _seasonal(system: System, period: float, roads: bool, answers: Answers) -> _Invasion:
    check_interventions(system, period)
    first = first_state(system)
    year = Year(system, period, without_infected(system, first))
    answers.notes += check_rates(system, period, year.samples, first)
    hosts = Hosts(system, year, first)
    stride = len(year.steps(0)) // 3
    moments = [(step.times[1], states[1]) for step, states in islice(hosts.through(1), 0, None, stride)]
    period_map = PeriodMap(system, year, hosts, infected_names(system, roads), roads=roads)
    mean = Linearised(system, hosts.free.state, roads=roads, couplings=mean_couplings(period_map))
    for time, state in moments:
        mean.refuse_singular(time, state)
    answers.period = period
    return _Invasion(SeasonalGrowth(mean, period_map), hosts.free, hosts.means(), moments)


def _qualify_generations(linear: Linearised, groups: list[Group], answers: Answers) -> None:
    """R0 is per generation. Where a cycle of infection has several stages, what counts as one matters."""
    caught = {name for name, row in zip(linear.names, linear.scales.infects, strict=True) if row.any()}
    for cycle in (cycle for group in groups for cycle in group.cycles):
        if len(stages := [name for name in cycle if name in caught]) > 1:
            answers.notes.append(
                f"R0 counts each entry into {' or '.join(stages)} as a generation, so its value depends on "
                "which transitions have new_infections. Its side of 1, the growth rate and the speeds do not."
            )


def _describe_pieces(whole: Growth, answers: Answers) -> list[Growth]:
    """Fill in each island's threshold, if there are several, and return their problems."""
    linear, system = whole.linearised, whole.linearised.system
    labels, count = ranked_pieces(system.field, system.population.density)
    if count == 1:
        return []
    if system.problem.travel:
        answers.notes.append("The islands have no thresholds of their own, since travel may join them.")
        return []
    islands = [whole.alone(linear.pieces == piece) for piece in range(min(count, MOST_PIECES))]
    answers.pieces = [_piece(island, labels == piece) for piece, island in enumerate(islands)]
    if count > MOST_PIECES:
        answers.notes.append(
            f"The last piece listed stands for the {count - MOST_PIECES + 1} least populous."
        )
    return islands


def _piece(growth: Growth, inside: Mask) -> Piece:
    system = growth.linearised.system
    field, frame = system.field, system.domain.frame
    area = field.integrate(1.0 * inside)
    centre = np.array([field.integrate(inside * x) for x in field.x.T]) / area
    centre = frame.to_lonlat(centre[None])[0] if frame else centre
    people = field.integrate(inside * system.population.density)
    return Piece(people, area, centre.tolist(), growth.threshold[0], growth.threshold[1].value)
