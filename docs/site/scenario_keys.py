"""Every key of a scenario, as tables made from the signatures and docstrings that the keys lead to."""

import inspect
import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import fem_epi as fe
from fem_epi.scenario.models import KINDS, TRAVEL
from fem_epi.scenario.scenario import ARGUMENTS, DOMAINS
from fem_epi.scenario.tables import PYTHON_ONLY

type Row = tuple[str, ...]

_HEADER = ("Key", "Default", "Meaning and unit")
# The tables that may stand for a value, each with the keys under which it may.
_VALUES = {
    "GisFile": "`domain.region`, `domain.roads` and `within`",
    "HeadCounts": "A compartment of `[initial]`",
    "MapValues": "A coefficient or a parameter; a compartment of `[initial]`, with `density = true`",
    "ByClass": "A coefficient of the roads",
    "TimeSeries": "A coefficient, a parameter, or the `scale` of travel",
    "AgeTable": "A coefficient that may use `age`; an initial `I` or `P`",
    "Regions": "`output.regions`, the `places` of travel, and the `regions` of a `TimeSeries`",
    "Kernel": "`model.kernel`, and each of `model.kernels`",
    "Compartment": "Each of `model.compartments`",
    "Road": "A compartment's `road`",
    "Transition": "Each of `model.transitions`",
    "Outbreak": "Each of `initial.outbreaks`",
    "Transfer": "An intervention's `transfer`",
    "FlowTable": "The `flows` of travel",
    "Gravity": "The `gravity` of travel",
    "Observations": "`fit.observations`",
    "Folds": "`fit.folds`",
}


def table(header: Row, rows: Collection[Row]) -> str:
    """A Markdown table."""
    lines = ["| " + " | ".join(map(_cell, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def summary(value: object) -> str:
    """The first paragraph of a docstring, on one line."""
    return " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())


def scenario_keys() -> Iterator[str]:
    """The headings, paragraphs and tables, in order."""
    yield from _kinds("[domain]", DOMAINS)
    yield from _kinds("[model]", KINDS)
    yield from _section("[initial]", "Initial")
    yield from _section("[time]", "simulate", ARGUMENTS["time"])
    yield from _kinds("[[travel]]", TRAVEL)
    yield from _section("[[interventions]]", "Intervention")
    yield from _section("[output]", "Output")
    yield from _section("[solver]", "Solver")
    yield from _section("[analysis]", "analyse", ARGUMENTS["analysis"])
    yield from _section("[fit]", "fit", ARGUMENTS["fit"])
    yield from _section("[sensitivity]", "sensitivity", ARGUMENTS["sensitivity"])
    yield "## Tables inside tables"
    yield 'Each is written in braces, as in `{ file = "towns.csv" }`. Its heading is its name in Python.'
    for name, places in _VALUES.items():
        yield f"### {name}"
        yield f"{_cell(summary(getattr(fe, name)))} In Python: `fe.{name}`."
        yield f"Used for: {places[0].lower()}{places[1:]}."
        yield table(_HEADER, _rows(getattr(fe, name)))


def _section(heading: str, name: str, keys: Collection[str] | None = None) -> Iterator[str]:
    yield f"## {heading}"
    yield f"These are arguments of `fe.{name}`."
    yield table(_HEADER, _rows(getattr(fe, name), keys))


def _kinds(heading: str, kinds: Mapping[str, str]) -> Iterator[str]:
    rows = {kind: _rows(getattr(fe, name)) for kind, name in kinds.items()}
    shared = [row for row in next(iter(rows.values())) if all(row in others for others in rows.values())]
    choice = ", ".join(f"[`{kind}`](#{kind})" for kind in kinds)
    yield f"## {heading}"
    yield table(_HEADER, [("`kind`", "required", f"One of {choice}"), *shared])
    for kind, name in kinds.items():
        yield f"### {kind}"
        yield f"{_cell(summary(getattr(fe, name)))} In Python: `fe.{name}`."
        yield table(_HEADER, [row for row in rows[kind] if row not in shared])


def _rows(make: Callable[..., Any], keys: Collection[str] | None = None) -> list[Row]:
    """A row for each argument, in the docstring's order. One that the docstring leaves out is an error."""
    arguments = inspect.signature(make).parameters
    entries = re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(make) or "", re.M)
    meanings = {name: " ".join(text.split()) for name, text in entries}
    keys = keys or [name for name in arguments if name not in PYTHON_ONLY]
    if missing := [key for key in keys if key not in meanings]:
        raise SystemExit(f"The docstring of fem_epi.{make.__name__} must describe {', '.join(missing)}.")
    return [_row(arguments[name], meaning) for name, meaning in meanings.items() if name in keys]


def _row(argument: inspect.Parameter, meaning: str) -> Row:
    key = "*a compartment*" if argument.kind is argument.VAR_KEYWORD else f"`{argument.name}`"
    default, stated = argument.default, re.search(r" ?Default: (.*?)\.(?= [A-Z]|$)", meaning)
    if stated:
        meaning = meaning.replace(stated[0], "")
    if isinstance(default, bool):
        shown = f"`{json.dumps(default)}`"
    elif stated:
        shown = stated[1]
    elif isinstance(default, int | float | str):
        shown, meaning = f"`{json.dumps(default)}`", meaning.replace(" (the default)", "")
    else:
        shown = "required" if default is argument.empty else "none"
    linked = re.sub(rf"`({'|'.join(_VALUES)})`", lambda name: f"[{name[0]}](#{name[1].lower()})", meaning)
    return key, shown, linked.removesuffix(".")


def _cell(text: str) -> str:
    """Plain text as Markdown, in which a bar or a product's star stays itself."""
    starred = re.sub(r"(`[^`]*`)|(?<=\w)\*(?=[\w(])", lambda part: part[1] or r"\*", text)
    return starred.replace("|", r"\|")
