"""The scenarios that `fem-epi init` writes. Each is a folder of fem_epi/templates."""

import shlex
from pathlib import Path

from fem_epi.errors import InputError

_FOLDER = Path(__file__).parent.parent / "templates"


def templates() -> dict[str, str]:
    """Each template's name, with the comment on its first line."""
    paths = sorted(_FOLDER.glob("*/scenario.toml"))
    return {path.parent.name: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def write_template(name: str, folder: Path) -> str:
    """Copy a template into `folder`, and say what to do next."""
    sources = sorted(path for path in (_FOLDER / name).iterdir() if path.is_file())
    try:
        if taken := [source.name for source in sources if (folder / source.name).exists()]:
            raise InputError(f"{folder} already holds {', '.join(taken)}. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            (folder / source.name).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Choose another folder.") from None
    scenario = shlex.quote(str(folder / "scenario.toml"))
    return f"Wrote {scenario}. Next:\n    fem-epi run {scenario}"
