"""Every name, call and attribute that the first release offered is still there."""

import ast
import dataclasses
import inspect
import pkgutil
from pathlib import Path

import pytest

import fem_epi as fe

LINES = [
    line
    for line in (Path(__file__).parent / "stored" / "released_names.txt").read_text().splitlines()
    if not line.startswith("#")
]
# Results that users are handed, and never name.
RETURNED = {
    "AgeProfile": "ages.profile",
    "Direction": "analysis.speeds",
    "Estimate": "fitting.result",
    "Final": "analysis.result",
    "FrontSpeed": "analysis.fronts",
    "Piece": "analysis.result",
    "RenewalAnalysis": "renewal.questions",
    "RenewalResult": "renewal.questions",
    "RoadEffect": "analysis.result",
    "Score": "fitting.scores",
    "Snapshot": "simulation.history",
    "Wave": "analysis.waves.wave",
}


def resolved(path):
    if path in RETURNED:
        return pkgutil.resolve_name(f"fem_epi.{RETURNED[path]}:{path}")
    return pkgutil.resolve_name(":".join(path.rsplit(".", 1))) if "." in path else getattr(fe, path)


def has_attribute(owner, name):
    """Whether its instances have it: from the class, as a field, or by an assignment in a method."""
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    if hasattr(owner, name) or name in {field.name for field in fields}:
        return True
    own = [base for base in owner.__mro__ if base.__module__.startswith("fem_epi")]
    return any(
        isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node) == f"self.{name}"
        for base in own
        for node in ast.walk(ast.parse(inspect.getsource(base)))
    )


def call_faults(function, released):
    """How a call of the `released` form would now fail, or mean something else."""
    form = ast.parse(f"def call({released}): ...").body[0].args
    now = inspect.signature(function)
    now = now.replace(parameters=[value for name, value in now.parameters.items() if name != "self"])
    ordered, unnamed = [argument.arg for argument in form.args], form.posonlyargs
    defaults = dict(zip(reversed(ordered), reversed(form.defaults), strict=False))
    defaults |= {
        argument.arg: value for argument, value in zip(form.kwonlyargs, form.kw_defaults, strict=True)
    }
    named = dict.fromkeys([*ordered, *defaults, *(["any_other"] if form.kwarg else [])])
    try:
        now.bind(*unnamed, **named)
        now.bind(*unnamed, **{name: None for name in named if defaults.get(name) is None})
        if list(now.bind_partial(*unnamed, *ordered).arguments)[len(unnamed) :] != ordered:
            yield "the order of its arguments has changed"
    except TypeError as error:
        yield str(error)
        return
    for name, default in defaults.items():
        value = ... if default is None else ast.literal_eval(default)
        if value is not ... and now.parameters[name].default != value:
            yield f"the default of {name} is now {now.parameters[name].default!r}"


def faults(line):
    path, is_call, arguments = line.partition("(")
    owner, _, member = (path, "", "") if path.startswith("fem_epi.") else path.partition(".")
    thing = resolved(owner)
    if member and not has_attribute(thing, member):
        return ["it is gone"]
    return list(call_faults(getattr(thing, member) if member else thing, arguments[:-1])) if is_call else []


def test_the_released_names_calls_and_attributes_remain():
    assert len(LINES) > 400
    assert [f"{line.partition('(')[0]}: {fault}" for line in LINES for fault in faults(line)] == []


@pytest.mark.parametrize(
    "line",
    [
        "Result.forecast",
        "Domain.forecast",
        "box(x, y=None, *, size, roads_size=None)",
        "box(y, x, *, size)",
        "box(x, y=None)",
        "box(x, y, size)",
        "Solver(*, degree=1)",
    ],
)
def test_a_break_would_be_noticed(line):
    assert faults(line)
