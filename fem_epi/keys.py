"""Paths such as initial.outbreaks.0.at.lon, which reach alike into a scenario's tables and into objects."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fem_epi.errors import InputError, suggestion

type Steps = tuple[str, ...]

MAX_DEPTH = 32
_STEP = re.compile(r"""(?:"([^"]*)"|'([^']*)'|([^."'\[\]]++))((?:\[\d+\])*)(?:\.(?=.)|$)""")


def split_path(path: str) -> Steps:
    """The steps of `a.0.b`, `a[0].b` or `a."b.c"`."""
    steps: list[str] = []
    position = 0
    while position < len(path) or not steps:
        if not (match := _STEP.match(path, position)) or len(steps) >= MAX_DEPTH:
            raise InputError(f"{path[:80]!r} is not a key's path. Write it like initial.outbreaks.0.cases.")
        steps += [match[1] or match[2] or (match[3] or "").strip(), *re.findall(r"\d+", match[4])]
        position = match.end()
    return tuple(steps)


def leaves(tree: Any, steps: Steps = ()) -> Iterator[tuple[Steps, Any]]:
    """Each plain value in nested tables and lists, with its path."""
    if len(steps) > MAX_DEPTH:
        raise InputError(f"{'.'.join(steps[:3])} is nested more than {MAX_DEPTH} deep, which is the limit.")
    if isinstance(tree, dict | list):
        for name, value in _children(tree).items():
            yield from leaves(value, (*steps, name))
    else:
        yield steps, tree


def value_at(tree: Any, steps: Steps) -> Any:
    """What lies at a path."""
    for depth, step in enumerate(steps):
        children = _children(tree)
        if step not in children:
            raise InputError(f"{'.'.join(steps[: depth + 1])} does not exist. {suggestion(step, children)}")
        tree = children[step]
    return tree


def with_value(tree: Any, steps: Steps, value: Any, depth: int = 0) -> Any:
    """A copy with `value` at a path. Tables on the way are made, a list may grow by one, and None removes."""
    if depth == len(steps):
        return value
    step, children, parent = steps[depth], _children(tree), ".".join(steps[:depth])
    if _is_list(tree) and step not in children and step != str(len(tree)):
        raise InputError(f"{parent} has no entry '{step}'. It is a list of {len(tree)}, counted from 0.")
    empty: Any = [] if steps[depth + 1 : depth + 2] == ("0",) else {}
    children[step] = with_value(children.get(step, empty), steps, value, depth + 1)
    if _is_list(tree):
        return [child for child in children.values() if child is not None]
    if isinstance(tree, Mapping):
        return {name: child for name, child in children.items() if child is not None}
    if dataclasses.is_dataclass(tree) and not isinstance(tree, type):
        return dataclasses.replace(tree, **{step: children[step]})
    raise InputError(f"{parent} is a single value, so it has no '{step}'. Set {parent} as a whole.")


def _is_list(tree: Any) -> bool:
    return isinstance(tree, Sequence) and not isinstance(tree, str)


def _children(tree: Any) -> dict[str, Any]:
    if isinstance(tree, Mapping):
        return dict(tree)
    if _is_list(tree):
        return {str(index): child for index, child in enumerate(tree)}
    if dataclasses.is_dataclass(tree):
        return {field.name: getattr(tree, field.name) for field in dataclasses.fields(tree) if field.init}
    return {}
