"""An error as one message and one exit status, on any number of ranks."""

import errno
import sys
import time
import traceback
from pathlib import Path

from fem_epi.cli.status import BAD_INPUT, FAILED, INTERRUPTED
from fem_epi.errors import InputError, SolverError
from fem_epi.parallel import Comm

PATIENCE = 15.0  # seconds to wait for the other ranks to fail too


def report_failure(error: BaseException, scenario: Path, comm: Comm) -> int:
    """Print the error and give the status. `comm` is kept for this, so no other message is pending on it.

    If the other ranks do not come, they are waiting for this one in a collective call: end them.
    """
    status, message = _explain(error, scenario)
    everyone, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE
    while not everyone.Test():
        if time.monotonic() > deadline:
            print(f"{message} (on rank {comm.rank})", file=sys.stderr, flush=True)
            comm.Abort(status)
        time.sleep(0.005)
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    return int(comm.bcast(status))


def _explain(error: BaseException, scenario: Path) -> tuple[int, str]:
    match error:
        case InputError():
            return BAD_INPUT, f"error: {scenario}: {error}"
        case SolverError():
            return FAILED, f"error: {scenario}: {error}"
        case KeyboardInterrupt():
            return INTERRUPTED, "Interrupted."
        case MemoryError():
            return FAILED, f"error: {scenario}: memory ran out. Raise domain.size, or use more nodes."
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            place = error.filename or "the results"
            return FAILED, f"error: {place} could not be written ({error.strerror}). Free some space."
        case OSError(filename=str()):
            return FAILED, f"error: {error.filename}: {error.strerror}. Check the path and its permissions."
    trace = "".join(traceback.format_exception(error))
    return FAILED, f"{trace}error: this is a fault in fem-epi. Please report it, with the scenario."
