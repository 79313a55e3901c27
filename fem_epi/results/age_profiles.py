"""Age profiles at points, and their CSV file."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.ages.profile import AgeProfile, ages_of
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Point
from fem_epi.errors import InputError
from fem_epi.fem.points import Points, place_on_land
from fem_epi.results.files import write_csv
from fem_epi.system.system import System


class AgeProbes:
    """The compartment that has an age, at named points. Making it is collective."""

    def __init__(self, points: Mapping[str, Point], system: System, ages: object, key: str) -> None:
        if not system.ageing:
            raise InputError(f"{key} needs a model with an age. Use infection_age or protection.")
        self._layout, self._names, self._ages = system.layout, list(points), ages_of(ages, key)
        ((self._compartment, self._ageing),) = system.ageing.items()
        field = system.field
        self._points = Points(
            field, np.array([place_on_land(field, at, name) for name, at in points.items()])
        )

    def observe(self, time: float, state: Floats) -> Floats:
        """Collective. A row for each point."""
        return self._ageing.observe(time, self._layout.views(state)[self._compartment], self._points)

    def profile(self, time: float, row: Floats) -> AgeProfile:
        return self._ageing.profile(time, row, self._ages)

    def write(self, path: Path, times: Sequence[float], observed: Sequence[Floats]) -> None:
        """On one rank. A line holds a density per unit of age, or a cohort, or those older than its age."""
        lines = (
            [time, name, *line]
            for time, rows in zip(times, observed, strict=True)
            for name, row in zip(self._names, rows, strict=True)
            for line in _lines(self.profile(time, row))
        )
        write_csv(path, ["time", "probe", "age", self._compartment, "cohort", "older"], lines)


def _lines(profile: AgeProfile) -> Iterator[list[Any]]:
    for age, density in zip(profile.ages.tolist(), profile.density.tolist(), strict=True):
        yield [age, density, "", ""]
    for age, people in profile.cohorts.items():
        yield [age, "", people, ""]
    if profile.older:
        yield [profile.oldest, "", "", profile.older]
