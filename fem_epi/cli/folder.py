"""The folder of results. Nothing in it is lost unasked, and --force touches only what fem-epi writes."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fem_epi.cli.result_files import CHECKPOINT, patterns_of
from fem_epi.errors import InputError, warn
from fem_epi.parallel import Comm, on_root
from fem_epi.scenario.document import Table, input_files
from fem_epi.scenario.record import (
    holds_same_run,
    input_digests,
    read_record,
    write_record,
)

_ASIDE = ".fem-epi-replaced"


class Folder:
    """Where one command writes."""

    def __init__(self, path: Path, command: str, document: Table, comm: Comm) -> None:
        self.path, self._command, self._document, self._comm = path, command, document, comm

    @contextmanager
    def claimed(self, *, force: bool, resume: bool) -> Iterator[bool]:
        """Collective. Make the folder ready, and tell whether there is a run to continue.

        What --force replaces is only set aside at first, and comes back if the input turns out to be bad.
        """
        with ExitStack() as locks:
            digests = on_root(self._comm, lambda: input_digests(self._document))
            resuming = on_root(self._comm, lambda: self._claim(locks, digests, force, resume))
            refused = False
            try:
                yield resuming
            except InputError:
                refused = True
                if self._comm.rank == 0 and not resuming:
                    self._restore()
                raise
            finally:
                if self._comm.rank == 0:
                    shutil.rmtree(self.path / _ASIDE, ignore_errors=True)
                    if resuming and not refused:
                        with suppress(OSError):  # a full disk has been reported already
                            write_record(self.path, self._document, self._command, digests)

    def _claim(self, locks: ExitStack, digests: dict[str, str], force: bool, resume: bool) -> bool:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock(locks)
            results, has_checkpoint = self._results(), (self.path / CHECKPOINT).exists()
            self._protect_inputs(results)
            if resume and has_checkpoint:
                return True  # `simulate` decides whether this is the same run, before it writes anything
            if resume and results and holds_same_run(self.path, self._document, digests):
                warn(f"{self.path} holds no checkpoint, so the run starts again from time 0.")
            elif results and not force:
                also = ", --resume to continue them" if has_checkpoint else ""
                other = " of another scenario, and no checkpoint" if resume else ""
                raise InputError(
                    f"{self.path} already holds results ({results[0].name}){other}. "
                    f"Use --force to replace them{also}, or choose another folder with -o."
                )
            self._begin(results, digests)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}). Choose another -o."
            ) from None
        return False

    def _begin(self, replaced: list[Path], digests: dict[str, str]) -> None:
        shutil.rmtree(self.path / _ASIDE, ignore_errors=True)
        for path in replaced:
            aside = self.path / _ASIDE / path.relative_to(self.path)
            aside.parent.mkdir(parents=True, exist_ok=True)
            path.rename(aside)
            if path.parent != self.path:
                with suppress(OSError):
                    path.parent.rmdir()
        write_record(self.path, self._document, self._command, digests)

    def _restore(self) -> None:
        aside = self.path / _ASIDE
        for path in self._results():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        for path in [path for path in aside.rglob("*") if not path.is_dir()]:
            home = self.path / path.relative_to(aside)
            home.parent.mkdir(parents=True, exist_ok=True)
            path.rename(home)
        with suppress(OSError):
            self.path.rmdir()

    def _lock(self, locks: ExitStack) -> None:
        handle = os.open(self.path, os.O_RDONLY)
        locks.callback(os.close, handle)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{self.path} is being written by another job. Choose another -o.") from None
        except OSError:
            pass  # many cluster file systems have no locks

    def _results(self) -> list[Path]:
        """What this command would write, and what the command before it wrote."""
        earlier = (read_record(self.path) or {}).get("command", "")
        patterns = patterns_of(self._command, earlier)
        return [path for pattern in patterns for path in sorted(self.path.glob(pattern))]

    def _protect_inputs(self, results: list[Path]) -> None:
        taken = {path.resolve() for path in results}
        for steps, name in input_files(self._document):
            if Path(name) in taken:
                raise InputError(f"{'.'.join(steps)} is {name}, which would be replaced. Choose another -o.")
