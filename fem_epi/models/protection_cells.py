"""How many cells in age the protected phase needs."""

import math

import numpy as np

from fem_epi.ages.plan import AgePlan
from fem_epi.parallel import largest, smallest

_MOST_FOR_JUMPS = 48
_ENTRY = ("protection_rate", "renewal_share", "protection_period")


def protection_cells(plan: AgePlan) -> float:
    """Collective. For the medium's current values."""
    return max(_for_rates(plan), _for_diffusion(plan), _for_jumps(plan))


def _for_rates(plan: AgePlan) -> float:
    """People enter at a rate that changes as fast as S does. At worst that change is a jump."""
    medium = plan.medium
    rates = np.maximum(medium["transmission"].values * plan.crowding, medium["protection_rate"].values)
    smooth = largest(medium.comm, rates * medium["protection_period"].values) / plan.reach
    return min(smooth, max(_turnover(plan) / plan.jump_reach, _MOST_FOR_JUMPS))


def _turnover(plan: AgePlan) -> float:
    """How many enter within one period, for each susceptible person."""
    return largest(
        plan.medium.comm, plan.medium["protection_rate"].values * plan.medium["protection_period"].values
    )


def _for_diffusion(plan: AgePlan) -> float:
    """A pattern that diffusion wipes out within the period keeps up to a tenth of itself in each cell."""
    medium, comm = plan.medium, plan.medium.comm
    spread = largest(comm, medium["protected_diffusion"].values * medium["protection_period"].values)
    people = plan.given["S"]() / plan.population.relative if "S" in plan.given else 1.0
    fields = (people, *(medium[key].values for key in _ENTRY))
    uneven = max(1 - smallest(comm, each) / top if (top := largest(comm, each)) else 0 for each in fields)
    for_medium = math.log10(max(uneven / plan.tolerance, 1)) * (spread > 0)
    growth = largest(comm, medium["transmission"].values * plan.crowding)
    front = smallest(comm, medium["diffusion"].values + medium["susceptible_diffusion"].values)
    for_front = spread * growth / max(front, 1e-100) / plan.reach
    return max(for_medium, min(for_front, -math.log10(plan.tolerance)))


def _for_jumps(plan: AgePlan) -> float:
    """An inflow that jumps comes back as a jump, which the cells round off."""
    medium = plan.medium
    horizon = 1e3 * largest(medium.comm, medium["protection_period"].values)
    if "P" in plan.given:
        size = max(1.0, _turnover(plan))
    elif any(medium[key].scalings or medium[key].sampler.switches("t", 0, horizon) for key in _ENTRY):
        size = _turnover(plan)
    else:
        return 0.0
    return float(np.clip(size / plan.jump_reach, 8, _MOST_FOR_JUMPS))
