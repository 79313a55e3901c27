"""The state at time 0, and outbreaks."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

from fem_epi.ages.ageing import Ageing
from fem_epi.arrays import Floats
from fem_epi.calendar import Time
from fem_epi.domains.domain import Point
from fem_epi.errors import InputError
from fem_epi.fem.coefficients import Coefficients
from fem_epi.fem.sampling import Coefficient, check_coefficient

# A density, age classes, or a function that gives the age classes for a compartment's ages.
type Start = Floats | float | Callable[[Ageing], Floats]


@dataclass(frozen=True, kw_only=True)
class Outbreak:
    """Exactly `cases` more infected people, spread as the population times a Gaussian.

    In a model whose compartments are all infected, such as one species, it is a plain Gaussian.

    Args:
        at: Its centre: [x], [x, y], or on a map {"lon": .., "lat": ..} in degrees.
        cases: The number of people that it adds.
        radius: The Gaussian's standard deviation, a length; on a map in km.
        time: When it happens, as a time or a date. Default: 0.
        compartment: The one that they join. Default: the model's first infected one.
    """

    at: Point
    cases: float
    radius: float
    time: Time = 0.0
    compartment: str | None = None


@dataclass(frozen=True, init=False)
class Initial:
    """The state at time 0, and the outbreaks: `Initial(S=1, outbreaks=[...])`.

    Args:
        outbreaks: A list of `Outbreak`. Default: none.
        **densities: Each compartment's density by its name, in people per area, or on the roads per length:
            a number, a formula, a function or `HeadCounts`. Default: 0. A formula may use the model's
            parameters, as they are at time 0 before any intervention.
    """

    densities: Mapping[str, Coefficient]
    outbreaks: Sequence[Outbreak]

    def __init__(self, /, *, outbreaks: Sequence[Outbreak] = (), **densities: Coefficient) -> None:
        if not isinstance(outbreaks, Sequence) or not all(isinstance(entry, Outbreak) for entry in outbreaks):
            raise InputError("initial.outbreaks must be a list of outbreaks.")
        for name, density in densities.items():
            # Which names are parameters is known only once there is a model.
            words = re.findall(r"[^\W\d]\w*", density) if isinstance(density, str) else []
            check_coefficient(density, f"initial.{name}", ("age",), known=dict.fromkeys({*words} - {"pi"}))
        object.__setattr__(self, "densities", MappingProxyType(densities))
        object.__setattr__(self, "outbreaks", tuple(outbreaks))

    def computed(self, coefficients: Coefficients) -> tuple[dict[str, Start], Floats] | None:
        """For a state that is not given by densities: each compartment's age classes, and the population.

        Args:
            coefficients: The coefficients at the nodes, as functions of time.
        """
        return None
