"""The road-and-field model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ufl import Form, dot, grad

from fem_epi.fem.places import ROADS
from fem_epi.fem.sampling import Coefficient
from fem_epi.fem.symbols import Fields
from fem_epi.fem.weak_form import Measures
from fem_epi.models.model import coefficient
from fem_epi.models.sir import SIR
from fem_epi.models.statement import Unknown


@dataclass(frozen=True, kw_only=True)
class SIRT(SIR):
    """SIR in the field, with infected travellers T on the roads (Berestycki, Roquejoffre and Rossi 2020).

    T_t = (D T_s)_s + nu I - mu T   along a road, and the field beside it loses nu I - mu T
    """

    road_diffusion: Coefficient = coefficient(place=ROADS)  # D, length^2 / time
    road_entry: Coefficient = coefficient(place=ROADS)  # nu, length / time
    road_exit: Coefficient = coefficient(place=ROADS)  # mu, 1 / time

    def unknowns(self) -> Sequence[Unknown]:
        return *super().unknowns(), Unknown("T", place=ROADS, infected=True)

    def movement(self, u: Fields, v: Fields, on: Measures) -> Iterator[Form]:
        yield from super().movement(u, v, on)
        yield self.road_diffusion * dot(grad(u.T), grad(v.T)) * on.road
        yield (self.road_entry * u.I - self.road_exit * u.T) * (v.I - v.T) * on.road
