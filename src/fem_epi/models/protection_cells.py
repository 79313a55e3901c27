"""How many cells in age the protected phase needs."""

import math

import numpy as np

from fem_epi.operators.ages.plan import AgePlan
from fem_epi.parallel import largest, smallest

_SMEAR = 0.03  # a jump in the return of the protected misplaces this share of one cell's people for a moment
_MOST_FOR_JUMPS = 48
_ENTRY = ("protection_rate", "renewal_share", "protection_period")


def protection_cells(plan: AgePlan) -> float:
    """Collective. For the medium's current values."""
    return max(_for_rates(plan), _for_diffusion(plan), _for_jumps(plan))


def _for_rates(plan: AgePlan) -> float:
    """Those who enter do so at a rate that changes as fast as S does."""
    medium = plan.medium
    rates = np.maximum(medium["transmission"].values * plan.crowding, medium["protection_rate"].values)
    return largest(medium.comm, rates * medium["protection_period"].values) / plan.reach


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
    medium, comm = plan.medium, plan.medium.comm
    period = medium["protection_period"].values
    horizon = 1e3 * largest(comm, period)
    if "P" in plan.given:
        size = 1.0
    elif any(medium[key].scalings or medium[key].sampler.switches("t", 0, horizon) for key in _ENTRY):
        size = min(1.0, largest(comm, medium["protection_rate"].values * period))
    else:
        return 0.0
    return float(np.clip(_SMEAR * size / (10 * plan.tolerance), 8, _MOST_FOR_JUMPS))
