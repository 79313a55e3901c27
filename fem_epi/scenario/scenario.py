"""A whole scenario as the objects of the Python interface."""

import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import fem_epi as fe
from fem_epi.calendar import Calendar, Time
from fem_epi.errors import InputError, positive, suggestion
from fem_epi.parallel import Comm
from fem_epi.scenario.document import Table
from fem_epi.scenario.models import build_initial, build_model, build_regions, build_travel, require_mixing
from fem_epi.scenario.tables import (
    as_list,
    as_table,
    build,
    build_kind,
    check_keys,
    each_built,
    fill_defaults,
)

DOMAINS = {
    "box": "box",
    "half_plane": "half_plane",
    "periodic_cell": "periodic_cell",
    "map": "map_domain",
    "mesh": "mesh_file",
}
TABLES = (
    "domain",
    "model",
    "initial",
    "travel",
    "time",
    "output",
    "interventions",
    "solver",
    "analysis",
    "fit",
    "sensitivity",
)
_NEEDED = {
    "mesh": ("domain",),
    "analyse": ("domain", "model", "initial"),
    "run": ("domain", "model", "initial", "time"),
    "sensitivity": ("domain", "model", "initial", "time"),
    "fit": ("domain", "model", "initial", "fit"),
}
# The tables whose keys are arguments of a command's function. Each other table is one class's arguments.
ARGUMENTS = {
    "time": ("start", "end", "unit"),
    "analysis": ("angles", "wave", "period"),
    "fit": (
        "observations",
        "parameters",
        "reported_share",
        "reporting_delay",
        "detection_size",
        "detection_share",
        "starts",
        "folds",
        "until",
        "arrival_threshold",
    ),
    "sensitivity": ("regions", "closures"),
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A scenario file, read into the library's objects.

    `document` holds the tables with their defaults filled in. What a command does not need may be None."""

    document: Table
    domain: Any
    model: Any
    initial: Any
    calendar: Calendar
    end: Time | None
    interventions: list[Any]
    travel: list[Any]
    output: Any
    solver: Any
    analysis: Table
    fit: Table
    sensitivity: Table

    @property
    def shared_arguments(self) -> dict[str, Any]:
        """The keyword arguments that simulate, analyse, fit and sensitivity all take."""
        return {
            **vars(self.calendar),
            "interventions": self.interventions,
            "travel": self.travel,
            "solver": self.solver,
        }

    @property
    def duration(self) -> float:
        """The time from 0 to the end."""
        if self.end is None:
            raise InputError("time.end is missing. Add it.")
        return positive("time.end", self.calendar.time_of(self.end, "time.end"))


def build_scenario(document: Table, command: str, comm: Comm) -> Scenario:
    """Check every table, and make the objects. Nothing is meshed or read yet, so this is not collective."""
    document = copy.deepcopy(document)
    _check_tables(document, command)
    require_mixing(document)
    time, analysis, fit = (document.get(name, {}) for name in ("time", "analysis", "fit"))
    for name, keys in ARGUMENTS.items():
        check_keys(document.get(name, {}), name, keys)
    return Scenario(
        document=document,
        domain=build_kind(DOMAINS, document["domain"], "domain", {"periodic": _names}, comm=comm),
        model=build_model(document["model"]) if "model" in document else None,
        initial=build_initial(document["initial"]) if "initial" in document else None,
        calendar=Calendar.of(time.get("start"), time.get("unit", "day")),
        end=time.get("end"),
        interventions=each_built(
            partial(build, fe.Intervention), document.get("interventions", []), "interventions"
        ),
        travel=each_built(build_travel, document.get("travel", []), "travel"),
        output=build(fe.Output, document.setdefault("output", {}), "output", {"regions": build_regions}),
        solver=build(fe.Solver, document.setdefault("solver", {}), "solver"),
        analysis=analysis,
        fit=_fit_arguments(fit) if command == "fit" else fit,
        sensitivity=document.get("sensitivity", {}),
    )


def _check_tables(document: Table, command: str) -> None:
    for name, table in document.items():
        if name not in TABLES:
            loose = not isinstance(table, dict | list)
            advice = "Put it under a table's heading, such as [model]." if loose else suggestion(name, TABLES)
            raise InputError(f"{name:.80} is not a known table. {advice}")
        (as_list if name in ("interventions", "travel") else as_table)(table, name)
    for name in _NEEDED[command]:
        if name not in document:
            raise InputError(f"[{name}] is missing, and `fem-epi {command}` needs it. Add it.")


def _fit_arguments(table: Table) -> Table:
    for name in ("observations", "parameters"):
        if name not in table:
            raise InputError(f"fit.{name} is missing. Add it.")
    given = table["observations"]
    observations = (
        fe.Observations(given)
        if isinstance(given, str)
        else build(fe.Observations, given, "fit.observations")
    )
    fill_defaults(table, fe.fit, ARGUMENTS["fit"])
    folds = table["folds"]
    folds = build(fe.Folds, folds, "fit.folds") if isinstance(folds, dict) else folds
    return table | {"observations": observations, "folds": folds}


def _names(value: Any, key: str) -> list[str]:
    return [str(name) for name in as_list(value, key)]
