"""Write the generated part of each reference page from the code. `make docs` runs this first.

The parts are kept in the pages, so that they can be read on a git host too.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

from scenario_keys import scenario_keys, summary, table

import fem_epi as fe
from fem_epi.cli.main import command_line
from fem_epi.cli.result_files import RESULT_FILES
from fem_epi.cli.templates import templates

_PART = re.compile(r"(<!-- From here to the next comment, `make docs` writes .*?-->\n).*?(<!-- )", re.S)
# A name is listed under the first heading that has a package or module which holds it.
_HEADINGS = {
    "Questions": (
        *("simulation.simulate", "analysis.analyse", "analysis.fronts", "fitting.fit"),
        *("adjoint.sensitivity", "renewal"),
    ),
    "Results": ("simulation.result", "analysis", "fitting.result", "adjoint", "scenario"),
    "Domains": ("domains", "simulation.meshing"),
    "The start, interventions and travel": ("models.initial", "models.interventions", "travel"),
    "Models": ("models", "kernels"),
    "Data": ("geo", "mapdata", "ages", "fitting"),
    "Settings, errors and the version": ("",),
}


def result_files() -> Iterator[str]:
    """Each file, the commands that write it, and its content."""
    every = {command for file in RESULT_FILES for command in file.commands}
    rows = [
        (f"`{file.name}`", "all" if set(file.commands) == every else ", ".join(file.commands), file.content)
        for file in RESULT_FILES
    ]
    yield table(("File", "Command", "Content"), rows)


def commands() -> Iterator[str]:
    """The commands, their options and the templates."""
    program = command_line()
    (choice,) = [action for action in program._actions if isinstance(action, argparse._SubParsersAction)]
    rows, options = [], dict[tuple[str, str], list[str]]()
    for listed in choice._choices_actions:
        name, command = listed.dest, choice.choices[listed.dest]
        needs = "".join(f" {action.metavar}" for action in command._actions if not action.option_strings)
        aliases = [alias for alias, same in choice.choices.items() if same is command and alias != name]
        also = "".join(f". Also spelt `{alias}`" for alias in aliases)
        rows.append((f"`fem-epi {name}{needs}`", _sentence(listed.help) + also))
        for action in command._actions:
            if action.option_strings and action.dest != "help":
                purpose = action.help.replace(f"NAME-{name}", "NAME-COMMAND")
                options.setdefault((_spellings(action), _sentence(purpose)), []).append(name)
    yield table(("Command", "What it does"), rows)
    yield "## Options"
    general = [
        (_spellings(action), "none needed", _sentence(action.help)) for action in program._actions[:-1]
    ]
    specific = [(flags, ", ".join(names), purpose) for (flags, purpose), names in options.items()]
    yield table(("Option", "Commands", "What it does"), specific + general)
    yield "## Templates"
    yield table(("`fem-epi init`", "Scenario"), [(f"`{name}`", text) for name, text in templates().items()])


def public_names() -> Iterator[str]:
    """Each public name with its docstring's first line. The site adds the whole docstrings."""
    rows: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _HEADINGS}
    for name in sorted(fe.__all__, key=lambda name: (name.startswith("_"), name.lower())):
        value = getattr(fe, name)
        home = getattr(value, "__module__", "").removeprefix("fem_epi.")
        heading = next(heading for heading, homes in _HEADINGS.items() if home.startswith(homes))
        rows[heading].append((f"`fe.{name}`", summary(value) if callable(value) else "The release's number."))
    for heading, names in rows.items():
        yield f"## {heading}"
        yield table(("Name", "What it is"), names)


def _spellings(action: argparse.Action) -> str:
    return ", ".join(f"`{flag} {action.metavar or ''}".strip() + "`" for flag in action.option_strings)


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


PAGES = {
    "scenario.md": scenario_keys,
    "results.md": result_files,
    "commands.md": commands,
    "python.md": public_names,
}


def refresh(page: Path) -> None:
    """Write a page's generated part again, if it has changed."""
    old, part = page.read_text(encoding="utf-8"), "\n\n".join(PAGES[page.name]())
    new, count = _PART.subn(lambda marks: f"{marks[1]}\n{part}\n\n{marks[2]}", old)
    if count != 1:
        raise SystemExit(f"{page} must have one pair of comments around its generated part.")
    if new != old:
        page.write_text(new, encoding="utf-8")


if __name__ == "__main__":
    for name in PAGES:
        refresh(Path(__file__).parents[1] / name)
