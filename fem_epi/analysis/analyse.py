"""Threshold, speeds, final state and waves, without time stepping."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_epi.analysis import wording
from fem_epi.analysis.not_applicable import noting_reason
from fem_epi.analysis.questions import Questions
from fem_epi.analysis.result import Answers
from fem_epi.analysis.verifying import verify_analysis
from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain, Point
from fem_epi.domains.half_plane import HalfPlane
from fem_epi.errors import InputError, finite, positive, recorded_warnings, suggestion
from fem_epi.mapdata.regions import Regions
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.parallel import Comm, on_root
from fem_epi.results.files import write_csv, write_json
from fem_epi.results.paraview import Series
from fem_epi.system.problem import Problem
from fem_epi.system.settings import Solver
from fem_epi.system.system import System
from fem_epi.travel.layers import TravelLayer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ANGLES = 3600


class Analysis(Answers):
    """`R0`, `growth_rate`, `directions`, `final`, `wave` and the rest. `print` shows them all."""

    def plot(self, name: str) -> Figure | None:
        """Collective. A map of one of `fields`, on rank 0."""
        from fem_epi.analysis.pictures import plot_map

        if name not in self.nodal:
            raise InputError(f"There is no field '{name}' to plot. {suggestion(name, self.nodal)}")
        return plot_map(self, name)

    def sentences(self) -> list[str]:
        """The answer in words."""
        return list(wording.sentences(self))

    def tables(self) -> list[wording.Table]:
        """Each with its title, header and rows."""
        return wording.filled_tables(self)

    def __str__(self) -> str:
        return wording.printed(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.sentences()[0]}>"


def analyse(
    model: Model,
    domain: Domain,
    initial: Initial,
    *,
    angles: Iterable[float] = (0,),
    wave: str | float | None = None,
    probes: Mapping[str, Point] | None = None,
    start: dt.date | str | None = None,
    unit: str = "day",
    interventions: Sequence[Intervention] = (),
    travel: Sequence[TravelLayer] = (),
    regions: Regions | None = None,
    solver: Solver | None = None,
    folder: str | PathLike[str] | None = None,
    pictures: bool | None = None,
    comm: Comm | None = None,
) -> Analysis:
    """Collective. Whether an epidemic takes off, how fast it travels and how it ends.

    `angles` are in degrees from the x axis. `wave` is "minimal" or a speed. `start` is the date of time 0.
    `travel` lists layers of trips and commuting. `regions` is the map for tables by region that have none.
    With a `folder` the result files are written there, over any of the same names. `pictures` also asks
    for the outbreak's `outline`, which takes many directions; it is on by default if there is a folder.
    """
    solver, domain, found = solver or Solver(), domain.on(comm), Analysis()
    problem = Problem(
        model, domain, initial, solver, interventions, Calendar.of(start, unit), regions, travel
    )
    pictures = folder is not None if pictures is None else pictures
    questions = Questions(_checked_angles(angles), _checked_wave(wave), probes or {}, pictures)
    with recorded_warnings(found.warnings, found.inputs), solver.options(), noting_reason(found.notes):
        unknowns = _ask(problem, questions, found)
        if solver.verify:
            headlines = replace(questions, wave=None, probes={}, outline=False, maps=False)
            found.accuracy = verify_analysis(
                problem, found, unknowns, lambda finer, answers: _ask(finer, headlines, answers)
            )
    if folder is not None:
        _write(Path(folder), found, domain.comm)
        if pictures:
            _draw(Path(folder), found, model, domain.comm)
    return found


def _ask(problem: Problem, questions: Questions, answers: Answers) -> int:
    """Fill in the answers, and return the number of unknowns that they took."""
    if isinstance(problem.domain, HalfPlane):
        from fem_epi.analysis.half_plane import answer, sample_of

        answer(system := sample_of(problem), questions, answers)
    else:
        questions.ask(system := System(problem), answers)
    return system.node_count


def _checked_angles(angles: Any) -> list[float]:
    if isinstance(angles, str | Mapping) or not isinstance(angles, Iterable):
        raise InputError(f"analysis.angles must be a list of degrees, such as [0, 45], not {angles!r:.60}.")
    if not 0 < len(listed := list(angles)) <= MOST_ANGLES:
        raise InputError(f"analysis.angles lists {len(listed):,} angles. Give from 1 to {MOST_ANGLES:,}.")
    return [finite(f"analysis.angles[{row}]", angle) for row, angle in enumerate(listed)]


def _checked_wave(wave: Any) -> str | float | None:
    if isinstance(wave, str | bool) and wave != "minimal":
        raise InputError(f'analysis.wave cannot be {wave!r:.60}. Give "minimal" or a speed.')
    return wave if wave is None or isinstance(wave, str) else positive("analysis.wave", wave)


def _write(folder: Path, found: Analysis, comm: Comm) -> None:
    def write() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / "analysis.json", found.facts())
        tables = {
            "wave": found.wave and found.wave.columns,
            "wave_cell": found.wave and found.wave.cell_columns,
            "age_profile": found.final and found.final.age_profile,
        }
        for name, columns in tables.items():
            if columns:
                write_csv(folder / f"{name}.csv", list(columns), zip(*columns.values(), strict=True))

    on_root(comm, write)
    for nodes in dict.fromkeys(nodes for nodes, _ in found.nodal.values()):
        series = Series(folder, nodes.place.value, nodes)
        series.write(0.0, {name: values for name, (home, values) in found.nodal.items() if home is nodes})
        series.close()


def _draw(folder: Path, found: Analysis, model: Model, comm: Comm) -> None:
    from fem_epi.analysis.pictures import draw_overview
    from fem_epi.analysis.report_page import write_analysis_report
    from fem_epi.analysis.waves.picture import wave_figure
    from fem_epi.report.pictures import save_figure

    def write() -> None:
        if found.wave:
            save_figure(wave_figure(found.wave), folder / "wave.png")
        write_analysis_report(folder / "report.html", found, model)

    draw_overview(folder / "overview.png", found, comm)
    on_root(comm, write)
