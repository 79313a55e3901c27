"""Questions that do not apply. They get a statement, never a number."""

from collections.abc import Iterator
from contextlib import contextmanager

from fem_epi.errors import NotApplicable


@contextmanager
def noting_reason(notes: list[str]) -> Iterator[None]:
    """End the block where a question does not apply, and keep the reason."""
    try:
        yield
    except NotApplicable as reason:
        if str(reason) not in notes:
            notes.append(str(reason))
