"""What a folder keeps of how its results were made: the resolved scenario, the inputs and the versions."""

import json
from pathlib import Path
from typing import Any

import tomli_w

from fem_epi.geo.sources import fingerprint
from fem_epi.keys import leaves, split_path, with_value
from fem_epi.results.files import replacing, write_json
from fem_epi.results.versions import versions
from fem_epi.scenario.document import Table, input_files, parse
from fem_epi.version import FORMAT

SCENARIO_FILE = "scenario.resolved.toml"
VERSIONS_FILE = "versions.json"
_NOT_OF_A_RUN = (
    "format",
    "time.end",
    "output.checkpoint_every",
    "output.maps",
    "output.film",
    "output.gis",
    "solver.max_unknowns",
    "solver.petsc",
    "solver.verify",
    "analysis",
    "fit",
    "sensitivity",
    "sensitivity",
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


def holds_same_run(folder: Path, document: Table, digests: dict[str, str]) -> bool:
    """Whether the results in `folder` are of a run of this scenario, which starting again would give back."""
    record = read_record(folder)
    if record is None or record["command"] != "run" or not (folder / SCENARIO_FILE).is_file():
        return False
    before = _settings(parse((folder / SCENARIO_FILE).read_text("utf-8")), record["inputs"])
    after = _settings(document, digests)
    return all(before.get(key) == after.get(key) or key.startswith(_NOT_OF_A_RUN) for key in before | after)


def _settings(document: Table, digests: dict[str, str]) -> dict[str, Any]:
    # A file counts by its content, so a study may be moved.
    return {".".join(steps): value for steps, value in leaves(document)} | digests
