"""What is asked of a system, in order: the threshold, the speeds, the final state and the wave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fem_epi.analysis.final_report import final_of
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.not_applicable import noting_reason
from fem_epi.analysis.result import Answers
from fem_epi.analysis.speeds import speeds_of, unit
from fem_epi.analysis.threshold import check_resolved, describe_modes, threshold
from fem_epi.domains.domain import Point
from fem_epi.errors import NotApplicable
from fem_epi.fem.points import place_on_land
from fem_epi.system.system import System
from fem_epi.travel.exchange import NO_FRONT


@dataclass(frozen=True)
class Questions:
    """`outline` asks for the outbreak's shape, and `maps` for fields. Without `roads`, nobody travels."""

    angles: Sequence[float]
    wave: str | float | None
    probes: Mapping[str, Point]
    outline: bool
    maps: bool = True
    roads: bool = True

    def ask(self, system: System, found: Answers) -> Linearised:
        """Collective. Fill in `found`. Declined if there is no threshold, on which all else rests."""
        field = system.field
        places = {
            str(name): place_on_land(field, point, f"output.probes.{name}")
            for name, point in self.probes.items()
        }
        growth = threshold(system, found, roads=self.roads)
        if self.maps:
            describe_modes(growth, found)
        with noting_reason(found.notes):
            self._speeds(growth, found)
        with noting_reason(found.notes):
            found.final = final_of(growth, found, places, self.angles, maps=self.maps)
        with noting_reason(found.notes):
            self._wave(growth, found)
        return growth.linearised

    def _speeds(self, growth: Growth, found: Answers) -> None:
        linear = growth.linearised
        if not any(linear.open_axes):
            raise NotApplicable(
                "No speeds: the domain is bounded. They need a periodic_cell or a half_plane."
            )
        if linear.system.problem.travel:
            raise NotApplicable(NO_FRONT)
        if not all(contact.symmetric for contact in linear.contacts):
            from fem_epi.kernels.symmetry import NO_THRESHOLD

            found.notes.append(NO_THRESHOLD)
        if not found.spreads:
            raise NotApplicable("No speeds: R0 is not above 1, so no front forms.")
        speeds = speeds_of(growth)
        for angle in self.angles:
            found.directions.append(direction := speeds.direction(angle))
            if direction.tail_decay:
                check_resolved(linear, growth.principal.vector)
                for contact in linear.contacts:
                    contact.check_tail(direction.tail_decay * unit(angle, len(linear.open_axes)))
        found.outline = speeds.outline() if self.outline else None
        found.notes.extend(speeds.notes)

    def _wave(self, growth: Growth, found: Answers) -> None:
        if self.wave is None or not self.angles:
            return
        if not any(growth.linearised.open_axes):
            raise NotApplicable("No travelling wave: the domain is bounded.")
        if not found.spreads:
            raise NotApplicable(
                f"No travelling wave exists: R0 is {found.R0:.4g}, and a wave needs it above 1."
            )
        if not found.directions or found.directions[0].front_speed is None:
            raise NotApplicable(f"No travelling wave: no front moves at {self.angles[0]:g} degrees.")
        from fem_epi.analysis.waves import travelling_wave

        found.wave = travelling_wave(growth, found.directions[0], self.wave)
