"""The fem-epi command. Nothing numerical is imported until the arguments have been read."""

import argparse
import math
import re
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from fem_epi.cli import launch
from fem_epi.cli.status import BAD_INPUT
from fem_epi.cli.templates import templates, write_template
from fem_epi.errors import InputError, suggestion
from fem_epi.version import VERSION

_SOLVING = {
    "run": "simulate an epidemic",
    "mesh": "build the mesh only; needs [domain] alone",
    "analyse": "find the threshold, speeds, final state and waves, without time stepping",
    "sensitivity": "rank the roads and the rates by their effect on the infections",
    "fit": "calibrate to case counts",
}
_EPILOG = """Start with:  fem-epi init map study && fem-epi run study/scenario.toml
Exit status: 0 done; 1 the solver failed; 2 bad input; 3 stopped early with a checkpoint."""
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*?)' \(choose from (.*)\)", message):
            message = f"'{wrong[1]}' is unknown. {suggestion(wrong[1], re.findall(r'[\w-]+', wrong[2]))}"
        raise InputError(
            f"{message.rstrip('.')}{'' if message.endswith('?') else '.'} See {self.prog} --help."
        )


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, and return the exit status."""
    started = time.monotonic()
    launch.limit_threads()
    try:
        options = command_line().parse_args(arguments)
        if options.command == "doctor":
            from fem_epi.cli.doctor import doctor

            signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly in `fem-epi doctor | head`
            return doctor()
        if options.command == "init":
            if launch.launched_rank() == 0:
                print(write_template(options.template, options.folder))
            return 0
        launch.load_solver()
    except InputError as error:
        launch.complain_before_mpi(str(error))
        return BAD_INPUT
    from fem_epi.cli.commands import execute

    options.started = started
    return execute(options)


def seconds(text: str) -> float:
    """A duration: seconds, or 90s, 45m, 1h30m, 2d, or Slurm's [days-]hours:minutes:seconds."""
    number = r"\d+(?:\.\d*)?"
    if re.fullmatch(number, text):
        total = float(text)
    elif re.fullmatch(rf"(?:{number}[dhms])+", text):
        total = sum(float(count) * _SECONDS[unit] for count, unit in re.findall(rf"({number})([dhms])", text))
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        total = sum(
            float(part or 0) * unit for part, unit in zip(clock.groups(), _SECONDS.values(), strict=True)
        )
    else:
        total = 0
    if not 0 < total < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a duration. Write it like 90s, 45m, 2h or 01:30:00"
        )
    return total


def command_line() -> argparse.ArgumentParser:
    """The parser of all commands and options."""
    raw = argparse.RawDescriptionHelpFormatter
    about = "Simulate, analyse and fit spatial epidemics on regions and their roads."
    parser = _Parser(prog="fem-epi", description=about, epilog=_EPILOG, formatter_class=raw)
    parser.add_argument("--version", action="version", version=f"fem-epi {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _SOLVING.items():
        aliases = ["analyze"] if name == "analyse" else []
        command = commands.add_parser(
            name, aliases=aliases, help=purpose, description=purpose, allow_abbrev=False
        )
        _add_solving_options(command, name)
    listed = "templates:\n" + "\n".join(f"  {name:<14} {about}" for name, about in templates().items())
    purpose = "write a commented FOLDER/scenario.toml that runs as it is"
    init = commands.add_parser("init", help=purpose, description=purpose, epilog=listed, formatter_class=raw)
    init.add_argument("template", metavar="TEMPLATE", choices=list(templates()))
    init.add_argument("folder", metavar="FOLDER", type=Path)
    commands.add_parser("doctor", help="check DOLFINx, PETSc, SLEPc, MPI, Gmsh and the compiler")
    return parser


def _add_solving_options(command: argparse.ArgumentParser, name: str) -> None:
    command.set_defaults(command=name, resume=False)
    add = command.add_argument
    add("scenario", metavar="SCENARIO", type=Path, help="a TOML file")
    add("-o", "--output", metavar="DIR", type=Path, help=f"where results go (default: results/NAME-{name})")
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="change a key: model.diffusion=50")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    existing = command.add_mutually_exclusive_group()
    existing.add_argument("--force", action="store_true", help="replace the results in DIR")
    if name in ("run", "analyse", "sensitivity"):
        purpose = "solve again more finely, and state the error"
        add("--verify", dest="set", action="append_const", const="solver.verify=true", help=purpose)
    if name == "run":
        existing.add_argument("--resume", action="store_true", help="continue from the checkpoint in DIR")
        add("--max-walltime", metavar="TIME", type=seconds, help="stop with a checkpoint after, say, 2h")
