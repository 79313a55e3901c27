"""How many cells in age the protected phase needs."""

import math

import numpy as np

from fem_epi.ages.plan import AgePlan
from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.parallel import largest, smallest

_MOST_FOR_JUMPS = 48
_ENTRY = ("protection_rate", "renewal_share", "protection_period")


def protection_cells(plan: AgePlan, now: CoefficientValues) -> float:
    """Collective. For the coefficients' values at one time."""
    return max(_for_rates(plan, now), _for_diffusion(plan, now), _for_jumps(plan, now))


def _for_rates(plan: AgePlan, now: CoefficientValues) -> float:
    """People enter at a rate that changes as fast as S does. At worst that change is a jump."""
    rates = np.maximum(now["transmission"].values * plan.crowding, now["protection_rate"].values)
    smooth = largest(now.comm, rates * now["protection_period"].values) / plan.reach
    return min(smooth, max(_turnover(now) / plan.jump_reach, _MOST_FOR_JUMPS))


def _turnover(now: CoefficientValues) -> float:
    """How many enter within one period, for each susceptible person."""
    return largest(now.comm, now["protection_rate"].values * now["protection_period"].values)


def _for_diffusion(plan: AgePlan, now: CoefficientValues) -> float:
    """A pattern that diffusion wipes out within the period keeps up to a tenth of itself in each cell."""
    comm = now.comm
    spread = largest(comm, now["protected_diffusion"].values * now["protection_period"].values)
    people = plan.given["S"]() / plan.population.relative if "S" in plan.given else 1.0
    fields = (people, *(now[key].values for key in _ENTRY))
    uneven = max(
        1 - smallest(comm, values) / top if (top := largest(comm, values)) else 0 for values in fields
    )
    for_medium = math.log10(max(uneven / plan.tolerance, 1)) * (spread > 0)
    growth = largest(comm, now["transmission"].values * plan.crowding)
    front = smallest(comm, now["diffusion"].values + now["susceptible_diffusion"].values)
    for_front = spread * growth / max(front, 1e-100) / plan.reach
    return max(for_medium, min(for_front, -math.log10(plan.tolerance)))


def _for_jumps(plan: AgePlan, now: CoefficientValues) -> float:
    """An inflow that jumps comes back as a jump, which the cells round off."""
    horizon = 1e3 * largest(now.comm, now["protection_period"].values)
    if any(target == "P" for target, _ in plan.campaigns):
        return _MOST_FOR_JUMPS
    if "P" in plan.given:
        size = max(1.0, _turnover(now))
    elif any(
        rate.is_scaled or rate.sampler.switches("t", 0, horizon)
        for rate in map(plan.coefficients.__getitem__, _ENTRY)
    ):
        size = _turnover(now)
    else:
        return 0.0
    return float(np.clip(size / plan.jump_reach, 8, _MOST_FOR_JUMPS))
