"""Whether infection is most efficient where it is rarest, as linear thresholds and speeds assume."""

import numpy as np

from fem_epi.analysis.linearised import FEW, Linearised, infected_variables
from fem_epi.errors import warn
from fem_epi.parallel import anywhere

SHARES = (1e-4, 1e-2, 0.1, 0.5)  # of the population, infected in each trial


def check_pulled(linear: Linearised) -> None:
    """Collective. Warn of a flow by which many infected gain more, or lose less, per head than a few."""
    system, flows = linear.system, linear.system.flows
    at_rest, infected = flows.values(0.0, system.layout.views(linear.state)), infected_variables(linear)
    all_slopes = flows.partials(at_rest | dict.fromkeys(infected, FEW))
    for share in SHARES:
        many = share * system.population.density
        amounts = flows.amounts({**at_rest, **dict.fromkeys(infected, many)})
        for flow, amount, slopes in zip(flows.flows, amounts, all_slopes, strict=True):
            sign = (flow.target in linear.names) - (flow.source in linear.names)
            expected = many * sum(slope for name, slope in slopes.items() if name in infected)
            if anywhere(linear.comm, sign * (amount - expected) > 1e-6 * np.abs(expected)):
                warn(
                    f"model: the flow from {flow.source or 'birth'} to {flow.target or 'death'} favours the "
                    "infected more as they grow in number. So speeds are only lower bounds, and a large "
                    "outbreak may spread although R0 is below 1. Simulate to be sure."
                )
                return
