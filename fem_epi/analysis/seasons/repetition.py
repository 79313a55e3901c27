"""Whether the rates change in time, and whether they repeat with a period. Everything here is collective."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from fem_epi.analysis.disease_free import without_infected
from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.fem.sampling import Series, Values
from fem_epi.parallel import largest
from fem_epi.system.system import System

_LATER = (1, 2, 3, 7, 100)  # the periods that are compared with the first
_SLACK = 2e-4  # of a rate's largest value, in each period: enough for a period given to five digits
_FEW = 1e-30  # of the highest density
_AGES = np.geomspace(1e-4, 10, 11)  # in periods
_CURE = "Give the period with which all rates repeat, or leave it out and simulate."


def changing_key(system: System) -> str | None:
    """The key of something that changes the rates after time 0, if anything does."""
    for coefficient in system.coefficients.of_medium.values():
        if coefficient.uses("t") or coefficient.is_switched:
            return coefficient.sampler.key
    return next((campaign.key for campaign in system.campaigns if campaign.every or campaign.start > 0), None)


def check_interventions(system: System, period: float) -> None:
    """Refuse those that do not repeat with the period. A transfer at time 0 only changes the start."""
    for coefficient in (
        coefficient for coefficient in system.coefficients.of_medium.values() if coefficient.is_switched
    ):
        raise InputError(
            f"analysis.period is {period:g}, but an intervention on {coefficient.sampler.key} starts or ends "
            f'once. Write it into the rate, as in "where(cos(2*pi*t/{period:g}) > 0, 0.5, 1)".'
        )
    for campaign in system.campaigns:
        rounds = period / campaign.every if campaign.every else 0.0
        if campaign.end < math.inf or (campaign.start > 0 and not campaign.every):
            raise InputError(
                f"analysis.period is {period:g}, but {campaign.key} does not go on for ever. "
                "Give it an every and no end."
            )
        if abs(rounds - round(rounds)) > _SLACK * rounds:
            raise InputError(
                f"analysis.period is {period:g}, which is no multiple of {campaign.key}.every, "
                f"{campaign.every:g}. {_CURE}"
            )


def check_rates(system: System, period: float, times: Sequence[float], state: Floats) -> list[str]:
    """Refuse rates that differ between these `times` of the first period and of later ones. Returns notes."""
    reach, notes = _reach_of_tables(system, period)
    pairs = [(time, time + turns * period) for turns in _LATER for time in times]
    # A pulse that happens once lies between two jumps.
    jumps = system.coefficients.switches(period, min(reach, 10 * period))
    middles = [(start + end) / 2 for start, end in pairwise([period, *jumps]) if end - start > 1e-6 * period]
    pairs += [(time % period, time) for time in middles]
    pairs = sorted(pair for pair in pairs if pair[1] <= reach)
    # In a crowd, a flow that saturates or has a term of higher order hides the rate that the few meet.
    few = _FEW * stirred(state)
    # At the start itself, a flow may be in balance and so hold only rounding errors.
    healthy = without_infected(system, state) * stirred(np.ones(len(state)))
    for trial in (stirred(state), healthy + few, few):
        _compare(system, period, pairs, trial)
    return notes


def _compare(system: System, period: float, pairs: Sequence[tuple[float, float]], state: Floats) -> None:
    gaps: dict[str, tuple[float, float, float]] = {}
    sizes: dict[str, float] = {}
    for early, late in pairs:
        first, second = (list(_rates(system, time, state, period)) for time in (early, late))
        for (key, before), (_, after) in zip(first, second, strict=True):
            sizes[key] = max(sizes.get(key, 0.0), largest(system.comm, np.abs(before)))
            gap = largest(system.comm, np.abs(after - before)) / round((late - early) / period)
            gaps[key] = max(gaps.get(key, (0.0, 0.0, 0.0)), (gap, early, late))
    for key, (gap, early, late) in gaps.items():
        if gap > _SLACK * sizes[key]:
            raise InputError(
                f"analysis.period is {period:g}, but {key} does not repeat with it: it differs between "
                f"t = {early:.4g} and t = {late:.4g}. {_CURE}"
            )


def stirred(state: Floats) -> Floats:
    """A state with people everywhere, so that no flow is zero by chance."""
    return np.abs(state) + np.random.default_rng(0).uniform(0.1, 0.5, len(state)) * (
        state.max(initial=0) or 1
    )


def _rates(system: System, time: float, state: Floats, period: float) -> Iterator[tuple[str, Values]]:
    """A parameter, or t itself, need not repeat where a flow takes its cosine. So the flows are compared."""
    moving = system.movement.keys(list(system.movement.nodes))
    for key, coefficient in system.coefficients.of_medium.items():
        if coefficient.uses("t") and (
            not coefficient.spec.signed or (key in moving and coefficient.spec.value != "t")
        ):
            ages = {"age": period * _AGES[:, None]} if coefficient.uses("age") else {}
            yield coefficient.sampler.key, coefficient.evaluate({"t": time, **ages})
    blocks = system.layout.views(state)
    if not system.movement.linear:
        for transport in system.movement.transports:
            yield f"{transport.statement.key}diffusion", transport.values(time, blocks)[0]
    for flows in system.flow_terms:
        amounts = flows.amounts(flows.values(time, blocks))
        for row, (flow, amount) in enumerate(zip(flows.flows, amounts, strict=True)):
            if not {flow.source, flow.target} & system.ageing.keys():
                ends = f"from {flow.source or 'birth'} to {flow.target or 'death'}"
                yield f"flow {row} of {flows.key}, {ends},", np.nan_to_num(amount, posinf=0.0, neginf=0.0)


def _reach_of_tables(system: System, period: float) -> tuple[float, list[str]]:
    """The time until which all tables have rows. Beyond it they are constant, which is not meant."""
    reach, notes = math.inf, []
    for coefficient in system.coefficients.of_medium.values():
        if isinstance(coefficient.spec.value, Series) and coefficient.uses("t"):
            key, last = coefficient.sampler.key, max(coefficient.switches("t", 0.0, math.inf), default=0.0)
            if last < 1.5 * period:
                raise InputError(
                    f"analysis.period is {period:g}, but {key} is constant from t = {last:g} on, so it does "
                    "not repeat. Give its rows for two periods."
                )
            reach = min(reach, last)
            notes.append(f"{key} is taken to repeat beyond its last row too.")
    return reach, notes
