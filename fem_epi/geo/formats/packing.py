"""The files in a zip or tar archive, a folder or a compressed file. Their own paths are never written to."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fem_epi.errors import InputError
from fem_epi.geo import limits

_DAMAGED = (
    OSError,
    EOFError,
    NotImplementedError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_MEMBERS = 10_000
_SMALLER = "Cut it down to the region."


@dataclass(frozen=True)
class Member:
    """A file that can be opened. `path` is where it lies, unless it is packed."""

    name: PurePosixPath
    open: Callable[[], IO[bytes]]
    path: Path | None = None
    in_archive: bool = False

    @property
    def suffix(self) -> str:
        """Its suffix, in lower case."""
        return self.name.suffix.lower()

    def head(self, size: int = 4096) -> bytes:
        """Its first bytes."""
        with self.open() as stream:
            return stream.read(size)


@contextmanager
def members_of(path: Path, name: str) -> Iterator[list[Member]]:
    """The files that `path` holds, or else itself. Damage that shows while they are read is explained."""
    try:
        with ExitStack() as stack:
            # macOS adds a hidden twin of each file to an archive.
            members = _members(path, name, stack)
            yield [member for member in members if len(members) == 1 or not member.name.name.startswith(".")]
    except _DAMAGED as error:
        raise InputError(f"{name} cannot be read ({error}). Download it again, or unpack it first.") from None


def compression(head: bytes) -> tuple[str, Callable[[Path], Any]]:
    """The usual suffix of a compressed file that starts like this, or none; and how to open its bytes."""
    known = (way for magic, way in _COMPRESSIONS.items() if head.startswith(magic))
    return next(known, ("", lambda path: path.open("rb")))


def write_out(targets: dict[Path, Member], name: str) -> None:
    """Unpack each member to its path, within the limit on their total size."""
    size = 0
    for target, member in targets.items():
        with member.open() as stream, target.open("wb") as copy:
            while block := stream.read(1 << 20):
                size += copy.write(block)
                limits.enforce(size, limits.BINARY_BYTES, "bytes once unpacked", name, _SMALLER)


def _members(path: Path, name: str, stack: ExitStack) -> list[Member]:
    if path.is_dir():
        return [_plain(child) for child in sorted(path.iterdir()) if child.is_file()]
    whole = _plain(path)
    head = whole.head(16)
    if head.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        parts = [part for part in archive.infolist() if not part.is_dir()]
        if _WORKBOOK_PARTS & {part.filename for part in parts}:
            return [whole]
        limits.enforce(len(parts), _MEMBERS, "files", name, "Unpack the one that is needed.")
        return [
            Member(
                PurePosixPath(part.filename.replace("\\", "/")),
                partial(_open_zipped, archive, part, name),
                in_archive=True,
            )
            for part in parts
        ]
    if head.startswith((b"7z\xbc\xaf", b"Rar!\x1a")):
        raise InputError(f"{name} is a 7-Zip or RAR archive, which is not read. Unpack it first.")
    suffix, opener = compression(head)
    if suffix:
        packed = path.suffix.lower() in (suffix, ".gzip")
        whole = Member(PurePosixPath(path.stem if packed else path.name), partial(opener, path))
    return _tar_members(whole, name, stack) if whole.head(262)[257:] == b"ustar" else [whole]


def _open_zipped(archive: zipfile.ZipFile, part: zipfile.ZipInfo, name: str) -> IO[bytes]:
    if part.flag_bits & 1:
        raise InputError(f"{name} is protected by a password. Unpack it first.")
    if part.compress_type == 9:
        raise InputError(f"{name} is packed with Deflate64, as Windows packs large files. Unpack it first.")
    limits.enforce(part.file_size, limits.BINARY_BYTES, "bytes once unpacked", name, _SMALLER)
    return archive.open(part)


def _tar_members(whole: Member, name: str, stack: ExitStack) -> list[Member]:
    archive = stack.enter_context(tarfile.open(fileobj=stack.enter_context(whole.open()), mode="r:"))  # noqa: SIM115
    extract: Any = archive.extractfile
    members = []
    for count, part in enumerate(archive):
        limits.enforce(count, _MEMBERS, "files", name, "Unpack the one that is needed.")
        limits.enforce(part.offset + part.size, limits.BINARY_BYTES, "bytes once unpacked", name, _SMALLER)
        if part.isfile():  # and no link
            members.append(Member(PurePosixPath(part.name), partial(extract, part), in_archive=True))
    return members


def _plain(path: Path) -> Member:
    return Member(PurePosixPath(path.name), lambda: path.open("rb"), path)


def _open_zstandard(path: Path) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(pyarrow.OSFile(str(path)), "zstd")


_COMPRESSIONS: dict[bytes | tuple[bytes, ...], tuple[str, Callable[[Path], Any]]] = {
    b"\x1f\x8b": (".gz", gzip.open),
    tuple(b"BZh%d" % level for level in range(1, 10)): (".bz2", bz2.open),
    b"\xfd7zXZ\x00": (".xz", lzma.open),
    b"\x28\xb5\x2f\xfd": (".zst", _open_zstandard),
}
