"""[model], [initial] and [[travel]] as objects."""

from collections.abc import Callable
from functools import partial
from typing import Any

import fem_epi as fe
from fem_epi.errors import InputError
from fem_epi.scenario.document import Table
from fem_epi.scenario.tables import as_table, build, build_kind, each_built

KINDS = {
    "sir": "SIR",
    "sirt": "SIRT",
    "kernel_sir": "KernelSIR",
    "infection_age": "InfectionAge",
    "renewal": "Renewal",
    "protection": "Protection",
    "compartments": "Compartments",
}
TRAVEL = {"trips": "Trips", "commuting": "Commuting"}


def build_model(table: Table) -> Any:
    """The model that [model] describes."""
    converters: dict[str, Callable[[Any, str], Any]] = dict.fromkeys(table, _coefficient)
    converters |= {
        "kernel": _formula if table.get("kind") == "renewal" else partial(build, fe.Kernel),
        "response": _formula,
        "kernels": partial(_each_entry, _kernel),
        "parameters": partial(_each_entry, _coefficient),
        "compartments": partial(_each_entry, _compartment),
        "transitions": partial(each_built, lambda value, key: build(fe.Transition, value, key)),
    }
    return build_kind(KINDS, table, "model", converters)


def build_initial(table: Table) -> Any:
    """The initial state that [initial] describes."""
    for name in table.keys() & {"outbreak", "Outbreaks"}:
        raise InputError(f"initial.{name} is not a known key. Did you mean 'outbreaks'?")
    outbreaks = each_built(partial(build, fe.Outbreak), table.get("outbreaks", []), "initial.outbreaks")
    densities = {
        name: _density(value, f"initial.{name}") for name, value in table.items() if name != "outbreaks"
    }
    return fe.Initial(outbreaks=outbreaks, **densities)


def build_regions(value: Any, key: str) -> Any:
    """The regions that a path or a table describes."""
    return fe.Regions(value) if isinstance(value, str) else build(fe.Regions, value, key)


def build_travel(value: Any, key: str) -> Any:
    """The layer that one [[travel]] describes."""
    converters: dict[str, Callable[[Any, str], Any]] = {
        "places": build_regions,
        "flows": lambda flows, key: flows if isinstance(flows, str) else build(fe.FlowTable, flows, key),
        "gravity": partial(build, fe.Gravity),
        "scale": _coefficient,
    }
    return build_kind(TRAVEL, as_table(value, key), key, converters)


def require_mixing(document: Table) -> None:
    """On a real population the two mixings give very different epidemics, so neither is assumed."""
    tables = {name: value for name, value in document.get("initial", {}).items() if isinstance(value, dict)}
    from_files = [name for name, table in tables.items() if "file" in table and "age" not in table]
    if from_files and "model" in document and "mixing" not in document["model"]:
        raise InputError(
            f"model.mixing must be chosen, since initial.{from_files[0]} comes from a file. "
            'Write mixing = "frequency", which suits real populations, or "density" for the papers\' form.'
        )


def _formula(value: Any, key: str) -> str:
    if not isinstance(value, str):
        example = "1 - exp(-u)" if key.endswith("response") else "exp(-age - distance**2)"
        raise InputError(f'{key} must be a formula in quotes, such as "{example}", not {value!r:.60}.')
    return value


def _kernel(value: Any, key: str) -> Any:
    try:
        return build(fe.Kernel, value, key)
    except InputError as error:
        raise InputError(str(error).replace("model.kernel.", f"{key}.")) from None


def _coefficient(value: Any, key: str) -> Any:
    if isinstance(value, list):
        return [_coefficient(component, f"{key}.{index}") for index, component in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if value.keys() & {"ages", "age"}:
        return build(fe.AgeTable, value, key)
    if "time" in value:
        return build(fe.TimeSeries, value, key, {"regions": build_regions})
    return build(fe.ByClass if value.keys() & {"by", "values"} else fe.MapValues, value, key)


def _density(value: Any, key: str) -> Any:
    if not isinstance(value, dict) or value.keys() & {"by", "values", "ages", "age"}:
        return _coefficient(value, key)
    if not isinstance(is_density := value.get("density", False), bool):
        raise InputError(f"{key}.density must be true or false, not {is_density!r:.60}.")
    return build(fe.MapValues if is_density else fe.HeadCounts, value, key, beside=("density",))


def _compartment(value: Any, key: str) -> Any:
    def road(value: Any, key: str) -> Any:
        return build(fe.Road, value, key, dict.fromkeys(as_table(value, key), _coefficient))

    return build(fe.Compartment, value, key, {"diffusion": _coefficient, "drift": _coefficient, "road": road})


def _each_entry(convert: Callable[[Any, str], Any], value: Any, key: str) -> dict[str, Any]:
    return {name: convert(entry, f"{key}.{name}") for name, entry in as_table(value, key).items()}
