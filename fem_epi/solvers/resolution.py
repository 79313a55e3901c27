"""Whether the mesh resolves the front."""

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.places import FIELD
from fem_epi.system.system import System

# The cell size, in front widths, at which the half-plane's count of infections is off by about 1%.
WIDTHS_PER_CELL = {1: 0.7, 2: 3.0}
_SHARE = 0.05


def coarseness(system: System, growth: Floats) -> str | None:
    """Collective. A warning if the front, sqrt(diffusion / growth) wide, is too thin where people live."""
    field = system.field
    diffusion = np.zeros(field.size)
    for name in system.infected:
        keys = [key for key in system.movement.keys([name]) if system.medium[key].given.place is FIELD]
        diffusion = np.maximum(diffusion, sum(system.medium[key].values for key in keys))
    spreading = (growth > 0) & (diffusion > 0)
    enough = WIDTHS_PER_CELL[field.degree] * np.sqrt(diffusion / np.where(spreading, growth, 1.0))
    coarse, people = spreading & (field.spacing > enough), system.population.density
    if not (missed := field.integrate(people * coarse)) > _SHARE * field.integrate(people):
        return None
    size, needed = (field.integrate(people * coarse * each) / missed for each in (field.spacing, enough))
    return (
        f"domain.size is too coarse for the front: cells are {size:.3g} across where it is "
        f"{needed / WIDTHS_PER_CELL[field.degree]:.3g} wide, so speeds and counts may be far off. "
        f"Use a size of at most {0.9 * needed:.2g}."
    )
