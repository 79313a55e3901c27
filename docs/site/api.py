"""Show the docstring of each public name on the Python page, and link every `fe.name` to it."""

import inspect
import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import fem_epi as fe

_TABLE_OF_NAMES = re.compile(r"(?:^\| `fe\.\w+` .*\n)+", re.M)
_RESULTS = ("Result", "Analysis", "Fit", "Sensitivity")
_METHODS = ("at", "age_profile", "per_area", "per_length", "plot", "to_pandas", "to_geopandas")


def _directive(name: str) -> str:
    value = getattr(fe, name)
    if not callable(value):
        return f".. py:data:: fem_epi.{name}\n"
    if not inspect.isclass(value):
        return f".. autofunction:: fem_epi.{name}\n"
    if issubclass(value, Exception):
        return f".. autoexception:: fem_epi.{name}\n"
    # Users make the other classes themselves, and call none of their methods.
    methods = [method for method in _METHODS if hasattr(value, method)] if name in _RESULTS else []
    if not methods:
        return f".. autoclass:: fem_epi.{name}\n"
    listed = "".join(f"\n   .. automethod:: {method}\n" for method in methods)
    return f".. autoclass:: fem_epi.{name}()\n{listed}"


def _add_docstrings(app: Sphinx, page: str, source: list[str]) -> None:
    def with_docstrings(table: re.Match[str]) -> str:
        directives = "\n".join(map(_directive, re.findall(r"^\| `fe\.(\w+)`", table[0], re.M)))
        return f"{table[0]}\n```{{eval-rst}}\n{directives}```\n"

    if page == "python":
        source[0] = _TABLE_OF_NAMES.sub(with_docstrings, source[0])


def _keep_formulas(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Docstrings are plain text: an indented paragraph is an equation, and a star or a bar is itself."""
    paragraphs = []
    for paragraph in "\n".join(lines).split("\n\n"):
        if paragraph.startswith("    "):
            paragraphs.append(f"::\n\n{paragraph}")
        else:
            paragraphs.append(
                re.sub(r"(`[^`]*`|\*\*\w+:)|([*|])", lambda part: part[1] or f"\\{part[2]}", paragraph)
            )
    # Napoleon would take whatever comes before a colon under "Returns:" for a type.
    lines[:] = "\n\n".join(paragraphs).replace("Returns:\n    ", "Returns:\n    : ").split("\n")


def _link_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        name = re.match(r"fe\.(\w+)", code.astext())
        if name and not isinstance(code.parent, nodes.reference | nodes.title | nodes.inline):
            target = f"fem_epi.{name[1]}"
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target, refwarn=True)
            code.parent.replace(code, link)
            link.append(code)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_docstrings)
    app.connect("autodoc-process-docstring", _keep_formulas, priority=400)  # before Napoleon
    app.connect("doctree-read", _link_names)
