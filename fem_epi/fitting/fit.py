"""Calibrate a model to counts of cases or to first detections."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar, Time
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, non_negative, positive, recorded_warnings, warn
from fem_epi.fitting.calibration import Calibration
from fem_epi.fitting.files import write_facts, write_maps, write_pages, write_tables
from fem_epi.fitting.folds import Folds
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.observations import KEY, Observations
from fem_epi.fitting.parameters import DETECTION_SHARE, DETECTION_SIZE, SHARE, Parameter, parameters_of
from fem_epi.fitting.predictor import Team
from fem_epi.fitting.reading import read_evidence, validation_of, whole_number
from fem_epi.fitting.result import Fit
from fem_epi.mapdata.regions import Regions
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.parallel import Comm, on_root
from fem_epi.results.settings import Output, require_map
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
    detection_size: float | None = None,
    detection_share: float | None = None,
    starts: int = 3,
    folds: int | Folds | Mapping[str, Any] = 0,
    until: Time | None = None,
    arrival_threshold: float = 2e-4,
    folder: str | PathLike[str] | None = None,
    pictures: bool = True,
    maps: bool | str | Sequence[str] | None = None,
    gis: bool = False,
    on_progress: Callable[[str], None] | None = None,
    on_best: Callable[[Fit], None] | None = None,
    comm: Comm | None = None,
) -> Fit:
    """Fit a model to counts of cases or to first detections, and score it on what it did not see. Collective.

    Args:
        model: The model. Its values are the first start of the search.
        domain: Where it runs. The mesh is built once.
        initial: The people and the outbreaks.
        observations: The table of cases, or of first detections.
        parameters: What to fit, by path, with its bounds: `{"model.transmission": (0.1, 2)}`. Any number
            under `model`, `initial`, `interventions` or `travel` may be named, and `fit.reported_share`,
            `fit.reporting_delay`, `fit.detection_size` or `fit.detection_share`.
        regions: The polygons or points that the observations are about.
        start: The date of time 0. With one, any time may be a date. Default: none.
        unit: The unit of time and rates where there is a `start`: "day" (the default), "week" or "year".
        interventions: Changes to the rates for a time. Default: none.
        travel: Layers of `Trips` and `Commuting` between places. Default: none.
        solver: How to discretise and solve. Default: `Solver()`.
        reported_share: For counts, the share of infections that become cases. Default: 1.
        reporting_delay: The time from an infection to its report, or from reaching the detection size to
            the detection. Default: 0.
        detection_size: For first detections, the number of infections at which a region is seen. Default:
            none.
        detection_share: In its place, the share of a region's people. Default: none.
        starts: The number of starting points of the search. Default: 3.
        folds: The blocks of regions to leave out in turn: their number, or a `Folds` table of your own, or
            a dict of its arguments. Default: 0, for none.
        until: The time or date after which observations are only scored. Default: all are fitted.
        arrival_threshold: For the scores of counts, the share of a region's people who are cases when it is
            reached. Default: 0.0002.
        folder: Where to write the results. fit.json always holds the best point so far, and SIGTERM, SIGUSR1
            or Ctrl-C then end the fit early. Default: nothing is written.
        pictures: Whether to write the report and its maps. Default: yes.
        maps: "pdf", "svg", "png" or a list of them, for the fitted model's maps, fit to print. Default: none.
        gis: Whether to write its maps.tif and results.gpkg. It needs a map. Default: no.
        on_progress: Called with a line of text as the fit goes on. Default: none.
        on_best: Called with the fit so far whenever it improves. Default: none.
        comm: The ranks, each of which takes whole runs. Default: the domain's.

    Returns:
        The estimates with their intervals, the fitted model, and its scores beside those of the baselines.
    """
    if not isinstance(observations, Observations):
        raise InputError("fit.observations must name a file and its columns: give fem_epi.Observations.")
    if not isinstance(regions, Regions):
        raise InputError("output.regions must say where the observed regions are. Give polygons or points.")
    domain, solver = domain.on(comm).for_run(), solver or Solver()
    comm, place = domain.comm, None if folder is None else Path(folder)
    calendar, output = Calendar.of(start, unit), Output(pictures=False, maps=maps, gis=gis)
    detection = {"detection_size": detection_size, "detection_share": detection_share}
    reporting = {
        "reported_share": positive("fit.reported_share", reported_share),
        "reporting_delay": non_negative("fit.reporting_delay", reporting_delay),
        **{key: None if size is None else positive(f"fit.{key}", size) for key, size in detection.items()},
    }
    setup = {
        "model": model,
        "initial": {**initial.densities, "outbreaks": list(initial.outbreaks)},
        "interventions": list(interventions),
        "travel": list(travel),
        "fit": reporting,
    }
    last = math.inf if until is None else calendar.time_of(until, "fit.until")
    starts = whole_number("fit.starts", starts, 1, MAX_STARTS)
    threshold = positive("fit.arrival_threshold", arrival_threshold)

    def keep(best: Fit) -> None:
        if place:
            on_root(comm, lambda: write_facts(place, best))
        if on_best:
            on_best(best)

    with recorded_warnings() as warnings, solver.options():
        unknowns = parameters_of(parameters, setup, calendar)
        _check_reporting(observations, reporting, unknowns, bool(folds))
        solver.build(domain)
        if gis:
            require_map(domain)
        forward = Forward(setup, domain, regions, solver, calendar).alone()
        people: Floats = forward.weights.apply(forward.system({}).population.density)
        evidence, notes = on_root(comm, lambda: read_evidence(observations, forward, people, threshold, last))
        for note in notes:
            warn(f"{KEY}: {note}")
        validation = on_root(comm, lambda: validation_of(evidence, folds, forward))
        with Stopping(None, signals=place is not None) as stopping:
            team = Team(
                comm if forward.domain.comm.size == 1 else MPI.COMM_SELF,
                stop=lambda: stopping.reason(comm),
                announce=on_progress or (lambda text: None),
            )
            result = Calibration(
                forward=forward,
                parameters=unknowns,
                validation=validation,
                people=people,
                notes=notes,
                starts=starts,
                team=team,
                keep=keep,
            ).run()
    result = replace(result, warnings=[text for text in warnings if text.partition(": ")[2] not in notes])
    keep(result)
    if place:
        on_root(comm, lambda: write_tables(place, result))
        if pictures and not result.stopped:
            write_pages(place, result, forward, comm)
        if (gis or maps) and not result.stopped:
            write_maps(place, result, forward, domain, output)
    return result


def _check_reporting(
    observations: Observations,
    reporting: Mapping[str, float | None],
    unknowns: Sequence[Parameter],
    leaves_out: bool,
) -> None:
    """Refuse the keys of counts for first detections and the reverse, since they would have no effect."""
    fitted = [parameter.steps for parameter in unknowns]
    sizes = [
        steps[1] for steps in (DETECTION_SIZE, DETECTION_SHARE) if reporting[steps[1]] or steps in fitted
    ]
    if observations.first_seen is None:
        for key in sizes:
            raise InputError(
                f"fit.{key} is for first detections. Name their column as {KEY}.first_seen, or for counts "
                "use fit.arrival_threshold."
            )
    elif len(sizes) != 1:
        raise InputError(
            "fit.detection_size or fit.detection_share must say at how many infections a region is seen. "
            "Give one of the two."
        )
    elif (reporting["detection_share"] or 0) > 1:
        raise InputError("fit.detection_share is above 1. Give a share, such as 0.001, not a percentage.")
    elif reporting["reported_share"] != 1 or SHARE in fitted:
        raise InputError(
            f"fit.reported_share is for counts, and fit.{sizes[0]} counts all infections. Remove it."
        )
    elif leaves_out and observations.record_end is None:
        raise InputError(f"{KEY}.record_end is missing, and with folds the data may not choose it. Add it.")
