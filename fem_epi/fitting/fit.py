"""Calibrate a model to counts of cases."""

import datetime as dt
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar, Time
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, non_negative, positive, recorded_warnings, warn
from fem_epi.fitting.calibration import Calibration
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.observations import Counts, Observations, read_counts
from fem_epi.fitting.parameters import parameters_of
from fem_epi.fitting.result import Fit
from fem_epi.fitting.scores import spatial_blocks
from fem_epi.fitting.validation import Evidence
from fem_epi.mapdata.regions import Regions
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.parallel import Comm, on_root
from fem_epi.results.files import write_csv, write_json
from fem_epi.simulation.stopping import Stopping
from fem_epi.system.settings import Solver
from fem_epi.travel.layers import TravelLayer

MAX_STARTS = 1000


def fit(
    model: Model,
    domain: Domain,
    initial: Initial,
    observations: Observations,
    parameters: Mapping[str, Sequence[Time]],
    *,
    regions: Regions,
    start: dt.date | str | None = None,
    unit: str = "day",
    interventions: Sequence[Intervention] = (),
    travel: Sequence[TravelLayer] = (),
    solver: Solver | None = None,
    reported_share: float = 1.0,
    reporting_delay: float = 0.0,
    starts: int = 3,
    folds: int = 0,
    until: Time | None = None,
    arrival_threshold: float = 2e-4,
    folder: str | PathLike[str] | None = None,
    pictures: bool = True,
    on_progress: Callable[[str], None] | None = None,
    on_best: Callable[[Fit], None] | None = None,
    comm: Comm | None = None,
) -> Fit:
    """Collective. Find the likeliest `parameters`, given as `{"model.transmission": (lower, upper)}`.

    The given values are the first of `starts`. `folds` blocks of regions are left out in turn, and counts
    after `until` are only scored. A region is reached when `arrival_threshold` of its people are cases.

    With a `folder`, fit.json always holds the best point so far, which `on_best` also gets, and SIGTERM,
    SIGUSR1 or Ctrl-C end the fit early. Several ranks each take whole runs.
    """
    if not isinstance(observations, Observations):
        raise InputError("fit.observations must name a file and its columns: give fem_epi.Observations.")
    if not isinstance(regions, Regions):
        raise InputError("output.regions must say where the counted regions are. Give a file of polygons.")
    if travel:
        raise InputError("travel cannot be fitted yet: Forward does not pass it to its Problem.")
    domain, solver = domain.on(comm).for_run(), solver or Solver()
    comm, place = domain.comm, None if folder is None else Path(folder)
    calendar = Calendar.of(start, unit)
    setup = {
        "model": model,
        "initial": {**initial.densities, "outbreaks": list(initial.outbreaks)},
        "interventions": list(interventions),
        "travel": list(travel),
        "fit": {
            "reported_share": positive("fit.reported_share", reported_share),
            "reporting_delay": non_negative("fit.reporting_delay", reporting_delay),
        },
    }
    last = math.inf if until is None else calendar.time_of(until, "fit.until")
    starts, threshold = (
        _whole("fit.starts", starts, 1, MAX_STARTS),
        positive("fit.arrival_threshold", arrival_threshold),
    )

    def keep(best: Fit) -> None:
        if place:
            on_root(comm, lambda: _write_facts(place, best))
        if on_best:
            on_best(best)

    with recorded_warnings() as warnings, solver.options():
        unknowns = parameters_of(parameters, setup, calendar)
        solver.build(domain)
        forward = Forward(setup, domain, regions, solver, calendar).alone()
        people = forward.weights.apply(forward.system({}).population.density)
        counts = on_root(
            comm,
            lambda: read_counts(observations, forward.weights.ids, forward.weights.names, calendar, regions),
        )
        counts = _inhabited(counts, people, forward.weights.names)
        for note in counts.notes:
            warn(f"fit.observations: {note}")
        evidence = _evidence(counts, threshold * people, forward.weights.centres, folds, last)
        with Stopping(None, signals=place is not None) as stopping:
            result = Calibration(
                forward=forward,
                parameters=unknowns,
                counts=counts,
                evidence=evidence,
                starts=starts,
                team=comm if forward.domain.comm.size == 1 else MPI.COMM_SELF,
                stop=lambda: stopping.reason(comm),
                keep=keep,
                announce=on_progress or (lambda text: None),
            ).run()
    result = replace(
        result, warnings=[text for text in warnings if text.partition(": ")[2] not in counts.notes]
    )
    keep(result)
    if place:
        on_root(comm, lambda: _write_pages(place, result, pictures=pictures))
    return result


def _whole(key: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{key} must be a whole number from {low} to {high}, not {value!r:.40}.")
    return int(value)


def _inhabited(counts: Counts, people: Floats, names: Sequence[str]) -> Counts:
    """No parameter can give cases to a region where the model has nobody."""
    kept = people[counts.regions] > 1e-9 * people.max()
    if kept.all():
        return counts
    if not kept.any():
        raise InputError(
            "output.regions: nobody lives in any region that has counts. Check it against the domain."
        )
    empty = [names[row] for row in counts.regions[~kept]]
    note = f"{len(empty)} regions, such as {empty[0]}, hold none of the model's people, and were left out."
    return Counts(counts.times, counts.cumulative[kept], counts.regions[kept], [*counts.notes, note])


def _evidence(counts: Counts, thresholds: Floats, centres: Floats, folds: int, until: float) -> Evidence:
    if _whole("fit.folds", folds, 0, len(counts.regions)) == 1:
        raise InputError("fit.folds = 1 would leave out every region. Give 2 or more, or 0 for none.")
    blocks = spatial_blocks(centres[counts.regions], folds)
    evidence = Evidence(counts.times, counts.cumulative, thresholds[counts.regions], until, blocks)
    with_cases = evidence.rises.rows[evidence.early & (evidence.rises.cases > 0)]
    if not len(with_cases):
        raise InputError(f"fit.until is at time {until:g}, before any case was reported. Make it later.")
    if folds and len(np.unique(blocks[with_cases])) < 2:
        raise InputError(
            "fit.folds: all the cases lie in one block, which cannot be left out. Use more folds."
        )
    if until < math.inf and evidence.early.all():
        warn("fit.until is not before the last count, so no later date is scored.")
    return evidence


def _write_facts(folder: Path, result: Fit) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / "fit.json", result.facts())


def _write_pages(folder: Path, result: Fit, *, pictures: bool) -> None:
    rows = (
        (time, region, name, result.observed[row, column], result.predicted[row, column])
        for column, time in enumerate(result.times)
        for row, (region, name) in enumerate(zip(result.region_ids, result.region_names, strict=True))
    )
    write_csv(folder / "fit.csv", ("time", "region", "name", "observed", "predicted"), rows)
    if pictures and not result.stopped:
        from fem_epi.fitting.report_page import write_fit_report

        write_fit_report(folder / "report.html", result)
