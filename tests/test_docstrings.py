"""`help` explains every public name, and names each argument that it or its methods take."""

import inspect
import re

import pytest

import fem_epi as fe

NAMES = [name for name in fe.__all__ if name != "__version__"]


def faults(title, function, text):
    if not text:
        yield f"{title} has no docstring"
        return
    listed = set(re.findall(r"^ +\**(\w+):", text, re.MULTILINE))
    for name in inspect.signature(function).parameters:
        if name not in {"self", *listed} and not name.startswith("_"):
            yield f"{title} does not list {name}"


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_lists_every_argument(name):
    public = getattr(fe, name)
    # Neither a parent's docstring counts, nor the signature that dataclass writes in place of none.
    text = "" if (public.__doc__ or "").startswith(f"{name}(") else inspect.cleandoc(public.__doc__ or "")
    assert text
    if inspect.isclass(public) and issubclass(public, Exception):
        return
    missing = list(faults(name, public, text))
    for member in dir(public) if inspect.isclass(public) else ():
        if not member.startswith("_") and member not in getattr(public, "__dataclass_fields__", ()):
            method = getattr(public, member)
            if inspect.isfunction(method) or inspect.ismethod(method):
                missing += faults(f"{name}.{member}", method, inspect.getdoc(method))
    assert missing == []


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_states_every_default(name):
    public = getattr(fe, name)
    given, _, _ = inspect.cleandoc(public.__doc__).partition("\nArgs:")[2].partition("\n\n")
    parts = re.split(r"^    \**(\w+):", given, flags=re.MULTILINE)
    entries = dict(zip(parts[1::2], parts[2::2], strict=True))
    arguments = inspect.signature(public).parameters if entries else {}
    optional = [key for key, argument in arguments.items() if argument.default is not argument.empty]
    assert [key for key in optional if "default" not in entries.get(key, "").lower()] == []
