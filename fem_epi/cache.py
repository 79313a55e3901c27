"""The folder that keeps meshes, downloads and compiled forms between runs. It is safe to delete."""

import getpass
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


def cache_folder(kind: str) -> Path:
    """The folder for one kind of entry, under $FEM_EPI_CACHE or else the user's cache."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fem_epi"
    folder = Path(os.environ.get("FEM_EPI_CACHE") or home) / kind
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    # A home folder is often read-only in a container. Compiled code is loaded from here, so it is private.
    spare = Path(tempfile.gettempdir()) / f"fem_epi-{getpass.getuser()}"
    spare.mkdir(mode=0o700, exist_ok=True)
    if spare.lstat().st_uid != os.getuid():
        raise PermissionError(f"{folder} cannot be written. Set FEM_EPI_CACHE to a folder that can.")
    (spare / kind).mkdir(exist_ok=True)
    return spare / kind


@contextmanager
def publishing_file(path: Path) -> Iterator[Path]:
    """A private name to write to, which becomes `path` once it is whole. A full disk only loses the entry."""
    draft = path.with_name(f"draft-{os.urandom(8).hex()}{path.suffix}")
    try:
        with suppress(OSError):
            yield draft
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def publishing_folder(folder: Path) -> Iterator[Path]:
    """A private folder to fill, which becomes `folder` once it is whole, unless another job was first."""
    draft = Path(tempfile.mkdtemp(dir=folder.parent, prefix="draft-"))
    try:
        yield draft
        draft.chmod(folder.parent.stat().st_mode & 0o777)
        draft.rename(folder)
    except OSError:
        if not folder.exists():
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def file_digest(path: Path) -> str:
    """A hash of a file's content."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@cache
def code_digest(*packages: str) -> str:
    """A hash of the code of these packages, so that no release reuses what another one computed."""
    sources = sorted(path for name in packages for path in Path(__file__).with_name(name).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
