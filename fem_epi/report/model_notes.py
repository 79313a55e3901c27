"""What every report says about its model."""

import dataclasses
import inspect
import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath

from fem_epi.models.model import Model
from fem_epi.report.page import Notes, Table

SOFTWARE = "Computed by fem_epi with DOLFINx (the FEniCS project), PETSc, SLEPc and Gmsh."
DATA_CREDIT = "The data come from the scenario's files, whose credits and licences apply to this page."
MIXING = {
    "density": "Density mixing: a susceptible person's risk grows with the density of infected people.",
    "frequency": "Frequency mixing: a susceptible person's risk grows with the infected share of people. "
    "Equations are written for density mixing; here infection is divided by the initial population, and "
    "diffusion evens out shares of it, not densities.",
}
ALWAYS = (
    "The model is deterministic and people are a continuous density: a fraction of a person can start an "
    "outbreak, and none dies out by chance.",
)
WALLS = "Nobody crosses a wall or a coast, or leaves by a road's end"


def assumptions(model: Model, further: Sequence[str] = ()) -> Notes:
    """The model's equations, as its classes state them, and what they take for granted."""
    own, *bases = [kind for kind in type(model).__mro__ if issubclass(kind, Model) and kind is not Model]
    summary, _, rest = _statement(own).partition("\n\n")
    # A class that keeps its parent's flows adds to the parent's equations, but not to its summary.
    inherited = [] if "flows" in vars(own) else [kind for kind in bases if "flows" in vars(kind)][:1]
    parts = [
        summary,
        *(_statement(kind).partition("\n\n")[2] for kind in inherited),
        rest,
    ]
    equations = "\n\n".join(filter(None, parts))
    absorbed = ", ".join(unknown.name for unknown in model.unknowns() if unknown.absorbed)
    walls = WALLS + (f", but for those in {absorbed}, who are lost there." if absorbed else ".")
    return Notes(
        "Assumptions", list(dict.fromkeys([MIXING[model.mixing], *ALWAYS, walls, *further])), equations
    )


def _statement(kind: type) -> str:
    """A model's docstring, up to the list of its arguments."""
    return inspect.cleandoc(kind.__doc__ or "").partition("\n\nArgs:")[0]


def coefficient_table(model: Model) -> Table:
    """The model's settings, by their keys."""
    settings = {key.name: getattr(model, key.name) for key in dataclasses.fields(model)}
    rows = [(key, described(value)) for key, value in settings.items() if _is_set(value)]
    return Table("Model", ("Key", "Value"), rows)


def described(value: object) -> str:
    """A setting in a line. A file is given by its name alone, as the page may be passed on."""
    if isinstance(value, PurePath) or (isinstance(value, str) and Path(value).is_absolute()):
        return Path(value).name
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, numbers.Real):
        return f"{float(value):.10g}"
    if dataclasses.is_dataclass(value):
        value = {key.name: getattr(value, key.name) for key in dataclasses.fields(value) if key.repr}
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {described(v)}" for k, v in value.items() if _is_set(v)) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(described, value))}]"
    return f"a Python {type(value).__name__}"


def _is_set(value: object) -> bool:
    return value is not None and not (isinstance(value, list | tuple | dict) and not value)
