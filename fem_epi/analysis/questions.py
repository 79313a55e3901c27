"""What is asked of a system, in order: the threshold, the speeds, the final state and the wave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fem_epi.analysis.drift_and_crowding import check_crowded_front
from fem_epi.analysis.final.figures import final_of
from fem_epi.analysis.linearised import Linearised
from fem_epi.analysis.modes import describe_modes
from fem_epi.analysis.not_applicable import noting_reason
from fem_epi.analysis.result import Answers
from fem_epi.analysis.strain_speeds import describe_speeds
from fem_epi.analysis.threshold import Threshold, threshold
from fem_epi.domains.domain import Point
from fem_epi.errors import NotApplicable
from fem_epi.fem.points import place_on_land
from fem_epi.system.system import System
from fem_epi.travel.exchange import NO_FRONT


@dataclass(frozen=True)
class Questions:
    """What an analysis is asked to find.

    `outline` asks for the outbreak's shape, and `maps` for fields. Without `roads`, nobody travels."""

    angles: Sequence[float]
    wave: str | float | None
    probes: Mapping[str, Point]
    outline: bool
    period: float | None = None
    maps: bool = True
    roads: bool = True

    def ask(self, system: System, answers: Answers) -> Linearised:
        """Collective. Fill in `answers`. Not applicable without a threshold, on which all else rests."""
        field = system.field
        places = {
            str(name): place_on_land(field, point, f"output.probes.{name}")
            for name, point in self.probes.items()
        }
        problems = threshold(system, answers, self.period, roads=self.roads, by_piece=self.maps)
        if self.maps:
            describe_modes(problems.parts, answers)
        with noting_reason(answers.notes):
            self._speeds(problems, answers)
        if answers.period:
            what = "final state" if self.wave is None else "final state or travelling wave"
            answers.notes.append(f"No {what}: the rates change in time. Simulate to find the end.")
            return problems.whole.linearised
        with noting_reason(answers.notes):
            answers.final = final_of(problems.whole, answers, places, self.angles, maps=self.maps)
        with noting_reason(answers.notes):
            self._wave(problems, answers)
        return problems.whole.linearised

    def _speeds(self, problems: Threshold, answers: Answers) -> None:
        linear = problems.whole.linearised
        if not any(linear.open_axes):
            raise NotApplicable(
                "No speeds: the domain is bounded. They need a periodic_cell or a half_plane."
            )
        if linear.system.problem.travel:
            raise NotApplicable(NO_FRONT)
        if not all(contact.symmetric for contact in linear.contacts):
            from fem_epi.kernels.symmetry import NO_THRESHOLD

            answers.notes.append(NO_THRESHOLD)
        if not answers.spreads:
            raise NotApplicable("No speeds: R0 is not above 1, so no front forms.")
        check_crowded_front(linear)
        describe_speeds(problems, self.angles, answers, outline=self.outline)

    def _wave(self, problems: Threshold, answers: Answers) -> None:
        if self.wave is None or not self.angles:
            return
        if not any(problems.whole.linearised.open_axes):
            raise NotApplicable("No travelling wave: the domain is bounded.")
        if not answers.spreads:
            raise NotApplicable(
                f"No travelling wave exists: R0 is {answers.R0:.4g}, and a wave needs it above 1."
            )
        if not answers.directions or answers.directions[0].front_speed is None:
            raise NotApplicable(f"No travelling wave: no front moves at {self.angles[0]:g} degrees.")
        if sum(bool(strain.directions) for strain in answers.strains) > 1:
            raise NotApplicable(
                "No travelling wave: several strains spread, each at its own speed. Analyse one at a time."
            )
        from fem_epi.analysis.waves import travelling_wave

        growth = max(problems.strains, key=lambda strain: strain.threshold[0])
        answers.wave = travelling_wave(growth, answers.directions[0], self.wave)
