"""A table as the arguments of a class or function, whose signature says which keys there are."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import fem_epi as fe
from fem_epi.errors import InputError, suggestion
from fem_epi.scenario.document import Table

type Converters = Mapping[str, Callable[[Any, str], Any]]

PYTHON_ONLY = ("comm", "terms")


def as_table(value: Any, key: str) -> Table:
    """`value`, which must be a table."""
    if not isinstance(value, dict):
        form = f"[{key}]" if "." not in key and "[" not in key else "{ key = value, .. }"
        raise InputError(f"{key} must be a table, not {value!r:.60}. Write it as {form}.")
    return value


def as_list(value: Any, key: str) -> list[Any]:
    """`value`, which must be a list."""
    if not isinstance(value, list):
        form = f"[[{key}]]" if "." not in key else "[ .., .. ]"
        raise InputError(f"{key} must be a list, not {value!r:.60}. Write it as {form}.")
    return value


def check_keys(table: Table, key: str, known: Collection[str]) -> None:
    """Refuse the first unknown key."""
    for name in table:
        if name not in known:
            raise InputError(f"{key}.{name:.80} is not a known key. {suggestion(name, known)}")


def build[T](
    make: Callable[..., T],
    value: Any,
    key: str,
    converters: Converters | None = None,
    beside: Collection[str] = (),
    **extra: Any,
) -> T:
    """Call `make` with a table's keys, once converted, but for those `beside` its own.

    Plain defaults are written back into the table, so that the resolved scenario states them.
    """
    table, known = as_table(value, key), _defaults(make)
    check_keys(table, key, [*known, *beside])
    for name, default in known.items():
        if name not in table and default is inspect.Parameter.empty:
            raise InputError(f"{key}.{name} is missing. Add it.")
        if isinstance(default, bool) and not isinstance(table.get(name, default), bool):
            raise InputError(f"{key}.{name} must be true or false, not {table[name]!r:.60}.")
    arguments = {name: entry for name, entry in table.items() if name not in beside}
    for name, convert in (converters or {}).items():
        if name in arguments:
            arguments[name] = convert(arguments[name], f"{key}.{name}")
    try:
        made = make(**arguments, **extra)
    except InputError as error:
        # An object that may stand under several keys cannot know its own.
        raise (
            error if str(error).startswith(key.partition(".")[0]) else InputError(f"{key}: {error}")
        ) from None
    fill_defaults(table, make, known)
    return made


def fill_defaults(table: Table, make: Callable[..., Any], names: Collection[str]) -> None:
    """Write into `table` the plain defaults that `make` has for these keys."""
    for name, default in _defaults(make).items():
        if name in names and isinstance(default, int | float | str):
            table.setdefault(name, default)


def build_kind(kinds: Mapping[str, str], table: Table, key: str, converters: Converters, **extra: Any) -> Any:
    """As `build`, with the public name that `kinds` gives for the table's `kind`."""
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        fault = "is missing" if kind is None else f"cannot be {kind!r:.60}"
        raise InputError(f"{key}.kind {fault}. {suggestion(str(kind or ''), kinds)}")
    make = getattr(fe, kinds[kind])
    for name in sorted(table.keys() - {"kind", *_defaults(make)}):
        if others := [other for other in kinds if name in _defaults(getattr(fe, kinds[other]))]:
            choice = " or ".join(others)
            raise InputError(
                f'{key}.{name} is not a key of kind = "{kind}". Remove it, or use the kind {choice}.'
            )
    return build(make, table, key, converters, beside=("kind",), **extra)


def each_built[T](make: Callable[[Any, str], T], value: Any, key: str) -> list[T]:
    """A list of tables, each converted."""
    return [make(entry, f"{key}[{index}]") for index, entry in enumerate(as_list(value, key))]


def _defaults(make: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(make).parameters.values()
    return {argument.name: argument.default for argument in parameters if argument.name not in PYTHON_ONLY}
