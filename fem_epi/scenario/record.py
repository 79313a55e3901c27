"""What a folder keeps of how its results were made: the resolved scenario, the inputs and the versions."""

import json
from pathlib import Path
from typing import Any

import tomli_w

from fem_epi.calendar import Calendar
from fem_epi.errors import InputError
from fem_epi.geo.sources import fingerprint
from fem_epi.keys import leaves, split_path, with_value
from fem_epi.results.files import replacing, write_json
from fem_epi.results.versions import versions
from fem_epi.scenario.document import Table, input_files, parse
from fem_epi.version import FORMAT, VERSION

SCENARIO_FILE = "scenario.resolved.toml"
VERSIONS_FILE = "versions.json"
_FREE_ON_RESUME = (
    "time.end",
    "output.checkpoint_every",
    "solver.max_unknowns",
    "solver.petsc",
    "solver.verify",
    "analysis",
    "fit",
)


def write_scenario(path: Path, document: Table, comment: str) -> None:
    """Write tables as a scenario file."""
    with replacing(path) as draft:
        draft.write_text(f"# {comment}\n{tomli_w.dumps({'format': FORMAT} | document)}", "utf-8")


def fitted_document(document: Table, values: dict[str, float], end: float) -> Table:
    """The scenario with fitted values in place. It ends at `end` unless it has an end of its own."""
    for path, value in values.items():
        steps = split_path(path)
        document = with_value(document, steps if steps[0] in document else ("fit", *steps), value)
    return document | {"time": {"end": end} | document.get("time", {})}


def input_digests(document: Table) -> dict[str, str]:
    """A hash of each input file, by its key. A file that is missing is refused here, before any work."""
    files = {".".join(steps): name for steps, name in input_files(document)}
    return {key: fingerprint(name, key) for key, name in files.items()}


def write_record(folder: Path, document: Table, command: str, digests: dict[str, str]) -> None:
    """Write the resolved scenario and the versions."""
    record = {"command": command, "versions": versions(), "inputs": digests}
    write_json(folder / VERSIONS_FILE, record)
    write_scenario(
        folder / SCENARIO_FILE, document, "The scenario as it was used, with its defaults filled in."
    )


def read_record(folder: Path) -> dict[str, Any] | None:
    """The versions file that a command left in this folder, if one did."""
    try:
        record = json.loads((folder / VERSIONS_FILE).read_bytes())
        return record if "fem_epi" in record["versions"] and {"command", "inputs"} <= set(record) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def refuse_changes(folder: Path, document: Table, digests: dict[str, str]) -> None:
    """Raise an InputError that names a key, unless `document` continues the run in `folder`."""
    record = read_record(folder)
    if record is None or record["command"] != "run" or not (folder / SCENARIO_FILE).is_file():
        raise InputError(f"--resume: {folder} holds results, but not of `fem-epi run`. Choose another -o.")
    cure = f"--resume cannot continue the run in {folder}. Undo the change, or start again with --force."
    earlier = parse((folder / SCENARIO_FILE).read_text("utf-8"))
    if (number := earlier.pop("format", None)) != FORMAT:
        raise InputError(f"format was {number} and is now {FORMAT}, so {cure}")
    before, after = _settings(earlier, record["inputs"]), _settings(document, digests)
    # Another release may fill in more defaults.
    same_release = record["versions"]["fem_epi"] == VERSION
    for key in after | before if same_release else before:
        old, new = before.get(key, "not set"), after.get(key, "not set")
        if old != new and not any(f"{key}.".startswith(f"{free}.") for free in _FREE_ON_RESUME):
            change = "names other data than before" if key in digests else f"was {old} and is now {new}"
            raise InputError(f"{key} {change}, so {cure}")
    if _end(document) < _end(earlier):
        raise InputError(f"time.end was {earlier['time']['end']} and is now earlier, so {cure}")


def _end(document: Table) -> float:
    time = document["time"]
    return Calendar.of(time.get("start"), time.get("unit", "day")).time_of(time["end"], "time.end")


def _settings(document: Table, digests: dict[str, str]) -> dict[str, Any]:
    # A file counts by its content, so a study may be moved between two parts of a run.
    return {".".join(steps): value for steps, value in leaves(document)} | digests
