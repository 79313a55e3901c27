"""Whether the floor of frequency mixing changes what a run reports at a probe or in a region."""

import numpy as np

from fem_epi.fem.points import Points, place_on_land
from fem_epi.results.settings import Output
from fem_epi.system.system import System

_SHARE = 0.05  # of a region's people


def check_floor(system: System, output: Output) -> None:
    """Collective. Warn of the first probe, and the first region, whose people live under the floor."""
    population, field = system.population, system.field
    if not population.reference:
        return
    for name, point in output.probes.items():
        at = Points(field, place_on_land(field, point, f"output.probes.{name}"))
        if at(1.0 * population.is_sparse)[0] > 0.5:
            population.warn_of_floor(
                f"at the probe {name}", float(at(population.density * population.is_sparse)[0])
            )
            break
    if output.regions:
        regions = output.regions.weights(field)
        people = regions.apply(population.density)
        sparse = regions.apply(population.density * population.is_sparse)
        for row in np.flatnonzero(sparse > _SHARE * people)[:1]:
            typical = sparse[row] / regions.apply(1.0 * population.is_sparse)[row]
            population.warn_of_floor(f"in the region {regions.names[row]}", typical)
