"""What an analysis gives back. A question that does not apply has None for an answer, and a note."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from fem_epi.analysis.speeds import Direction
from fem_epi.arrays import Floats

if TYPE_CHECKING:
    from dolfinx import fem
    from slepc4py import SLEPc

    from fem_epi.fem.nodes import Nodes


ABOVE_ONE = 1 + 1e-8  # an R0 that is not 1 with a rounding error


@dataclass(frozen=True)
class Strain:
    """Infected `compartments` that no others feed. It has `directions` if it spreads."""

    compartments: list[str]
    R0: float
    growth_rate: float
    directions: list[Direction] = field(default_factory=list)


@dataclass(frozen=True)
class Piece:
    """An island, taken alone. On a map its `centre` is a longitude and a latitude."""

    people: float
    area: float
    centre: list[float]
    R0: float
    growth_rate: float


@dataclass(frozen=True)
class RoadEffect:
    """The final number of infections without roads, what the roads add, and on what shares of the land."""

    infections_without: float
    infections_added: float
    share_raised: float
    share_lowered: float


@dataclass
class Final:
    """The mean density of the susceptible at the end, and the share of them who were infected.

    `infections` is counted on bounded domains. On others, the state is approached at `tail_decay` per
    length along the ray at `tail_angle`. `age_profile` is the mean time spent infected, per unit of age.
    """

    S: float
    attack_rate: float
    infections: float | None = None
    tail_decay: float | None = None
    tail_angle: float | None = None
    probes: dict[str, dict[str, float]] = field(default_factory=dict)
    roads: RoadEffect | None = None
    age_profile: dict[str, Floats] | None = None


@dataclass(eq=False, repr=False)
class Answers:
    """The same on every rank, except for `nodal`: fields at the nodes that this rank owns."""

    R0: float | None = None
    growth_rate: float | None = None
    disease_free: dict[str, float] = field(default_factory=dict)
    pieces: list[Piece] = field(default_factory=list)
    directions: list[Direction] = field(default_factory=list)
    outline: Floats | None = None
    cone_angle: float | None = None
    half_plane: dict[str, Any] | None = None
    final: Final | None = None
    wave: Any = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    nodal: dict[str, tuple[Nodes, Floats]] = field(default_factory=dict)
    eps: SLEPc.EPS | None = None
    period: float | None = None  # if the rates are seasonal
    strains: list[Strain] = field(default_factory=list)
    accuracy: dict[str, float | None] | None = None  # relative errors by name, with solver.verify
    inputs: list[str] = field(default_factory=list)

    @property
    def spreads(self) -> bool:
        """Whether R0 is above 1 by more than its rounding error."""
        return self.R0 is not None and self.R0 > ABOVE_ONE

    @cached_property
    def fields(self) -> dict[str, fem.Function]:
        """Collective on first use. The eigenfunctions, and the maps of the final state."""
        return {name: nodes.function(values, name) for name, (nodes, values) in self.nodal.items()}

    def facts(self) -> dict[str, Any]:
        """The content of analysis.json."""
        return {
            "R0": self.R0,
            "growth_rate": self.growth_rate,
            "period": self.period,
            "disease_free": self.disease_free,
            "strains": [asdict(strain) for strain in self.strains],
            "pieces": [asdict(piece) for piece in self.pieces],
            "directions": [asdict(direction) for direction in self.directions],
            "cone_angle": self.cone_angle,
            "half_plane": self.half_plane,
            "final": self.final and asdict(self.final),
            "wave": self.wave and self.wave.facts(),
            **({} if self.accuracy is None else {"accuracy": self.accuracy}),
            "notes": self.notes,
            "inputs": self.inputs,
            "warnings": self.warnings,
        }
