"""The road-and-field model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ufl import Form

from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import Coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.fem.weak_form import Measures
from fem_epi.models.components import Vector
from fem_epi.models.model import coefficient
from fem_epi.models.sir import SIR
from fem_epi.models.statement import Flow, Transport, Unknown


@dataclass(frozen=True, kw_only=True)
class SIRT(SIR):
    """SIR in the field, with infected travellers T on the roads (Berestycki, Roquejoffre and Rossi 2020).

        S_t = div(d_S grad S) - beta S I
        I_t = div(d grad I - w I) + beta S I - alpha I
        R_t = alpha I
        T_t = (D T_s - q T)_s + nu I - mu T - rho T   along a road

    Beside a road, I loses nu I - mu T and R gains rho T.

    Args:
        transmission: The rate of infection beta, in area / time; in 1 / time under frequency mixing.
        recovery: The rate of recovery alpha, in 1 / time.
        diffusion: The diffusion d of the infected, in area / time.
        susceptible_diffusion: The diffusion d_S of the susceptible, in area / time. Default: 0.
        drift: The velocity w that carries the infected, in length / time: [x, y], or [x] on a line.
            Default: none.
        road_diffusion: The diffusion D of travellers along a road, in length^2 / time.
        road_entry: The rate nu at which the infected beside a road join it, in length / time.
        road_exit: The rate mu at which travellers get off, in 1 / time.
        road_drift: A velocity [x, y] in length / time, whose component along the road is q. Default: none.
        road_recovery: The rate rho at which travellers recover, in 1 / time. Default: 0.
        parameters: Values by name, for any formula: numbers, formulas, maps or tables. Default: none.
        mixing: "density" (the default), or "frequency", under which infection goes by the infected share.
        reference_density: N_ref of frequency mixing, in people per area. Default: the mean population.
        terms: Functions (u, v, on) that each return a further UFL form of the movement. Default: none.
    """

    road_diffusion: Coefficient = coefficient(place=ROADS)
    road_entry: Coefficient = coefficient(place=ROADS)
    road_exit: Coefficient = coefficient(place=ROADS)
    road_drift: Vector | None = coefficient(None, place=ROADS, vector=True)
    road_recovery: Coefficient = coefficient(0.0, place=ROADS)

    def unknowns(self) -> Sequence[Unknown]:
        return *super().unknowns(), Unknown("T", place=ROADS, infected=True)

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[Form | Transport]:
        yield from super().movement(u, v, on)
        yield Transport("T", self.road_diffusion, self.road_drift or (), key="model.road_")
        yield (self.road_entry * u.I - self.road_exit * u.T) * (v.I - v.T) * on.road

    def flows(self, u: Fields) -> Iterator[Flow]:
        yield from super().flows(u)
        if self.road_recovery != 0:
            yield Flow("T", "R", self.road_recovery * u.T, place=ROADS)
