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
from fem_epi.analysis.presentation import Presentation
from fem_epi.analysis.questions import Questions
from fem_epi.analysis.result import Answers
from fem_epi.analysis.verifying import verify_analysis
from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain, Point
from fem_epi.domains.half_plane import HalfPlane
from fem_epi.errors import InputError, finite, positive, recorded_warnings, suggestion
from fem_epi.fem.nodes import nodes_of
from fem_epi.mapdata.regions import Regions
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.parallel import Comm, on_root
from fem_epi.results.files import write_columns, write_json
from fem_epi.results.paraview import Series
from fem_epi.results.settings import Output, require_map
from fem_epi.system.problem import Problem
from fem_epi.system.settings import Solver
from fem_epi.system.system import System
from fem_epi.travel.layers import TravelLayer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ANGLES = 3600


class Analysis(Presentation):
    """What `analyse` returns. `print` shows it all. An answer that does not apply is None, or empty.

    Attributes:
        R0: The basic reproduction number: the principal eigenvalue of the next-generation operator.
        growth_rate: That of a small outbreak, per unit of time. With seasons, the Floquet exponent.
        period: That of the seasons, if the rates change in time.
        spreads: Whether R0 is above 1.
        disease_free: The mean density of each compartment in the state to which both belong.
        strains: Where the infected form groups that do not feed each other, each one's `compartments`, `R0`,
            `growth_rate` and `directions`. The figures above and below are the largest over them.
        pieces: On a mesh in several pieces, each one's `people`, `area`, `centre`, `R0` and `growth_rate`.
        directions: For each `angle`, a planar front's `front_speed` and `tail_decay`, and the
            `spreading_speed` of a local outbreak. Speeds are in length per time, and decay rates per length.
        outline: The points of a local outbreak's edge, over the time since it began.
        cone_angle: On a half-plane, the widest angle in degrees at which the road speeds an outbreak up.
        half_plane: Further closed forms for the half-plane, by name.
        final: How the epidemic ends: `S`, `attack_rate`, `infections`, `probes`, `roads` and more.
        wave: The travelling wave, if one was asked for.
        accuracy: With `solver.verify`, the estimated relative error of each headline figure.
        fields: The eigenfunctions and the maps of the final state, as DOLFINx functions by name.
        nodal: The same as pairs of nodes and this rank's values at them.
        notes: Why an answer is missing, and how to read those that are given.
        warnings: The reasons to doubt an answer.
        inputs: What was made of each file that was read.
        eps: The SLEPc `EPS` that found the growth rate.
    """

    def plot(self, name: str) -> Figure | None:
        """Draw a map of one field. Collective.

        Args:
            name: A key of `fields`, such as "eigenfunction_I" or "attack_rate".

        Returns:
            A Matplotlib figure on rank 0, and None on the others.
        """
        from fem_epi.analysis.pictures import plot_map

        if name not in self.nodal:
            raise InputError(f"There is no field '{name}' to plot. {suggestion(name, self.nodal)}")
        return plot_map(self, name, self._regions)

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
    period: float | None = None,
    probes: Mapping[str, Point] | None = None,
    start: dt.date | str | None = None,
    unit: str = "day",
    interventions: Sequence[Intervention] = (),
    travel: Sequence[TravelLayer] = (),
    regions: Regions | None = None,
    solver: Solver | None = None,
    folder: str | PathLike[str] | None = None,
    pictures: bool | None = None,
    maps: bool | str | Sequence[str] | None = None,
    gis: bool = False,
    comm: Comm | None = None,
) -> Analysis:
    """Find whether an epidemic takes off, how fast it travels and how it ends. Collective.

    Args:
        model: The compartments and their rates.
        domain: Where they live. Speeds need a `periodic_cell` or a `half_plane`.
        initial: The densities at time 0. Its outbreaks matter only for the final state on a bounded domain.
        angles: The directions of the speeds, in degrees from the x axis. Default: 0 alone.
        wave: "minimal" or a speed in length per time, for a wave at the first angle. Default: none.
        period: The time after which the rates repeat, in the model's unit. Default: no seasons.
        probes: Points by name, at which the final state is reported. Default: none.
        start: The date of time 0. Default: none, so that all times are numbers.
        unit: That of time and rates where there are dates: "day" (the default), "week" or "year".
        interventions: Changes to the rates. One from time 0 without an end counts as constant. Default: none.
        travel: Layers of trips and commuting. Default: none.
        regions: Those on the maps, and for tables by region that have no map of their own. Default: none.
        solver: The element, the tolerance and PETSc's options. Default: `Solver()`.
        folder: Where the result files are written, over any of the same names. Default: nowhere.
        pictures: Whether to draw them, and to compute the `outline`, which takes many directions. Default:
            only if there is a folder.
        maps: "pdf", "svg", "png" or a list of them, for maps fit to print in the folder. Default: none.
        gis: Whether to write maps.tif and results.gpkg there. It needs a map. Default: no.
        comm: The MPI ranks that share the work. Default: the domain's.

    Returns:
        The answers, which are the same on every rank, with a note on each question that does not apply.
    """
    solver, domain, analysis = solver or Solver(), domain.on(comm), Analysis()
    problem = Problem(
        model, domain, initial, solver, interventions, Calendar.of(start, unit), regions, travel
    )
    pictures = folder is not None if pictures is None else pictures
    period = None if period is None else positive("analysis.period", period)
    questions = Questions(_checked_angles(angles), _checked_wave(wave), probes or {}, pictures, period)
    output, analysis._regions = Output(maps=maps, gis=gis), regions
    with (
        recorded_warnings(analysis.warnings, analysis.inputs),
        solver.options(),
        noting_reason(analysis.notes),
    ):
        if gis:
            solver.build(domain)
            require_map(domain)
        unknowns = _ask(problem, questions, analysis)
        if solver.verify:
            headlines = replace(questions, wave=None, probes={}, outline=False, maps=False)
            analysis.accuracy = verify_analysis(
                problem, analysis, unknowns, lambda finer, answers: _ask(finer, headlines, answers)
            )
    if folder is not None:
        _write(Path(folder), analysis, domain.comm)
        if pictures:
            _draw(Path(folder), analysis, model, domain.comm)
        if gis or (maps and analysis.nodal):
            analysis._write_maps(Path(folder), nodes_of(domain, solver.degree), output)
    return analysis


def _ask(problem: Problem, questions: Questions, answers: Answers) -> int:
    """Fill in the answers, and return the number of unknowns that they took."""
    if isinstance(problem.domain, HalfPlane):
        from fem_epi.analysis.half_plane.answers import answer, sample_of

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


def _write(folder: Path, analysis: Analysis, comm: Comm) -> None:
    def write() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / "analysis.json", analysis.facts())
        for name, columns in analysis._csv_tables().items():
            write_columns(folder / f"{name}.csv", columns)

    on_root(comm, write)
    for nodes in dict.fromkeys(nodes for nodes, _ in analysis.nodal.values()):
        series = Series(folder, nodes.place.value, nodes)
        series.write(0.0, {name: values for name, (home, values) in analysis.nodal.items() if home is nodes})
        series.close()


def _draw(folder: Path, analysis: Analysis, model: Model, comm: Comm) -> None:
    from fem_epi.analysis.pictures import draw_overview
    from fem_epi.analysis.report_page import write_analysis_report
    from fem_epi.analysis.waves.picture import wave_figure
    from fem_epi.report.pictures import save_figure

    def write() -> None:
        if analysis.wave:
            save_figure(wave_figure(analysis.wave), folder / "wave.png")
        write_analysis_report(folder / "report.html", analysis, model)

    draw_overview(folder / "overview.png", analysis, comm, analysis._regions)
    on_root(comm, write)
