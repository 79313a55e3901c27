"""A travelling wave, as a result and as the start of a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from fem_epi.ages.cells import Cells
from fem_epi.ages.panels import Panels
from fem_epi.analysis.speeds import unit
from fem_epi.analysis.waves.line import Line
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, finite
from fem_epi.fem.coefficients import Coefficients
from fem_epi.models.initial import Initial

SHOWN = 1e-6  # `columns` end where each compartment is this near its limit, relative to its range
_ROWS_PER_STEP = 4


@dataclass(frozen=True)
class Shape:
    """Each compartment over z and the line: splines with values of shape (age classes, places)."""

    age_classes: Mapping[str, BSpline]
    z: Floats  # where they were computed
    line: Line
    people: Floats  # ahead of the wave, at each place
    cells: Mapping[str, Cells]  # of the compartments that have an age
    keys: set[str]  # of the model's coefficients

    def density(self, name: str, z: ArrayLike) -> Floats:
        """An array (z, places)."""
        return np.maximum(self._at(name, z).sum(axis=-2), 0.0)

    def at(self, name: str, z: Floats, x: Floats) -> Floats:
        """An array (age classes, points), for points with these two coordinates."""
        values = np.zeros((self.age_classes[name].c.shape[1], len(z)))
        for rows in np.array_split(np.arange(len(z)), 1 + len(z) // 1000):
            across = self.line.interpolation(x[rows]).toarray()
            values[:, rows] = np.einsum("nsp,np->sn", self._at(name, z[rows]), across)
        return values

    def _at(self, name: str, z: ArrayLike) -> Floats:
        return np.asarray(self.age_classes[name](np.clip(z, self.z[0], self.z[-1])))


@dataclass(frozen=True, kw_only=True)
class Wave:
    """A profile in z = x.normal - speed t, with the susceptible halfway down at z = 0.

    In a periodic medium it pulsates: it also depends on the place in the cell, and `columns` and `behind`
    are means over the cell. `error` estimates that of solving along z, over each compartment's range.
    """

    speed: float
    minimal_speed: float
    tail_decay: float
    angle: float
    error: float
    _infected: tuple[str, ...] = field(repr=False)
    _shape: Shape = field(repr=False)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """`z`, and each compartment's density there."""
        steps = self._shape.z
        z = np.interp(np.arange(0, len(steps) - 1, 1 / _ROWS_PER_STEP), np.arange(len(steps)), steps)
        z[np.argmin(np.abs(z))] = 0.0
        means = np.array([self._mean(name, z) for name in self._shape.age_classes])
        near = SHOWN * np.ptp(means, axis=1, keepdims=True) + 1e-14 * means.max()
        first, last = (
            np.flatnonzero((np.abs(means - means[:, [end]]) > near).any(axis=0))[end] for end in (0, -1)
        )
        return dict(
            zip(("z", *self._shape.age_classes), np.vstack([z, means])[:, first : last + 1], strict=True)
        )

    @property
    def cell_columns(self) -> dict[str, Floats] | None:
        """For a pulsating wave: `z`, the place `x` in the cell, and each compartment's density there."""
        if not self.period:
            return None
        z, x = self.columns["z"][::_ROWS_PER_STEP], self._shape.line.x
        densities = {name: self._shape.density(name, z).ravel() for name in self._shape.age_classes}
        return {"z": np.repeat(z, len(x)), "x": np.tile(x, len(z))} | densities

    @property
    def period(self) -> float:
        """The length of the medium's cell; 0 if the medium is even."""
        return self._shape.line.period

    @property
    def behind(self) -> dict[str, float]:
        """Each compartment's density long after the wave has passed."""
        return {name: float(self._mean(name, -np.inf)) for name in self._shape.age_classes}

    @cached_property
    def peaks(self) -> dict[str, float]:
        """The highest density that each infected compartment reaches anywhere."""
        peaks, z = {}, self._shape.z
        for name in self._infected:
            top = int(np.argmax(self._shape.density(name, z).max(axis=1)))
            around = np.linspace(z[max(top - 1, 0)], z[min(top + 1, len(z) - 1)], 401)
            peaks[name] = float(self._shape.density(name, around).max())
        return peaks

    def at(self, x: ArrayLike, time: float = 0.0) -> dict[str, Floats]:
        """Each density at points on the x axis, or at rows [x, y]. At time 0, z = 0 at the origin."""
        points = np.atleast_1d(np.asarray(x, float))
        points = points.reshape(len(points), -1)
        return {
            name: np.maximum(self._age_classes(name, points, self.speed * time).sum(axis=0), 0.0)
            for name in self._shape.age_classes
        }

    def initial(self, at: float = 0.0) -> Initial:
        """The start of a simulation of the same model, with z = 0 at this distance along the normal."""
        return WaveStart(self, finite("at", at))

    def facts(self) -> dict[str, Any]:
        """Its part of analysis.json."""
        own = {
            name: getattr(self, name) for name in ("speed", "minimal_speed", "tail_decay", "angle", "behind")
        }
        peaks = {f"peak_{name}": peak for name, peak in self.peaks.items()}
        return own | peaks | {"pulsating": bool(self.period), "error": self.error}

    def sentences(self) -> list[str]:
        """The answer in words."""
        period = self.period
        kind = "pulsating" if period else "travelling"
        rank = (
            "the minimal one"
            if self.speed == self.minimal_speed
            else f"above the minimal {self.minimal_speed:.4g}"
        )
        peaks = " and ".join(f"{name} peaks at {peak:.4g}" for name, peak in self.peaks.items())
        left = ", ".join(f"{name} = {value:.4g}" for name, value in self.behind.items() if value)
        return [
            f"A {kind} wave moves at the speed {self.speed:.4g}, {rank}; its leading edge decays at the rate "
            f"{self.tail_decay:.4g} per length.",
            *[f"It repeats itself one cell further on after a time of {period / self.speed:.4g}."]
            * bool(period),
            f"In the wave {peaks}, and behind it {left}{' on average' * bool(period)}.",
        ]

    def _mean(self, name: str, z: ArrayLike) -> Floats:
        return self._shape.density(name, z) @ self._shape.line.shares

    def _age_classes(self, name: str, points: Floats, front: float) -> Floats:
        return self._shape.at(name, points @ unit(self.angle, points.shape[1]) - front, points[:, 0])


@dataclass(frozen=True, init=False)
class WaveStart(Initial):
    """A wave's profile, by age too. The population N is that ahead of the wave."""

    speed: str  # rounded, since a checkpoint compares it
    angle: float
    at: float

    def __init__(self, wave: Wave, at: float) -> None:
        # Named here, a compartment that the simulated model lacks is refused.
        plain = sorted(wave._shape.age_classes.keys() - wave._shape.cells.keys())
        super().__init__(outbreaks=(), **dict.fromkeys(plain, 0.0))
        vars(self).update(speed=f"{wave.speed:.6g}", angle=wave.angle, at=at, _wave=wave)

    def computed(self, coefficients: Coefficients) -> tuple[dict[str, Any], Floats]:
        wave: Wave = vars(self)["_wave"]
        shape, x = wave._shape, coefficients.field.x
        if x.shape[1] == 1 and unit(wave.angle)[1]:
            raise InputError(f"initial is a wave at {wave.angle:g} degrees, which needs a 2-D domain.")
        if shape.cells and shape.keys != coefficients.keys():
            raise InputError("initial is the wave of another kind of model, with ages. Use that model.")
        age_classes: dict[str, Any] = {}
        for name in shape.age_classes:
            values, cells = wave._age_classes(name, x, self.at), shape.cells.get(name)
            age_classes[name] = partial(_recut, values, cells) if cells else np.maximum(values[0], 0)
        return age_classes, shape.line.interpolation(x[:, 0]) @ shape.people


def _recut(age_classes: Floats, cells: Cells, ageing: Any) -> Floats:
    """The same people in another run's cells of age. Those too old for them take the next class."""
    others, values = ageing.cells, np.zeros((len(ageing.entry), age_classes.shape[1]))
    edges = np.union1d(cells.edges, others.edges)
    finer = Panels(edges[edges <= min(cells.end, others.end)], 8)
    values[: others.age_classes] = others.projection(finer) @ cells.density(
        age_classes[: cells.age_classes], finer.ages
    )
    values[min(others.age_classes, len(values) - 1)] += age_classes.sum(axis=0) - values.sum(axis=0)
    return values
