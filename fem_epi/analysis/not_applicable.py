"""Questions that do not apply. They get a statement, never a number."""

from collections.abc import Iterator
from contextlib import contextmanager


class NotApplicable(Exception):
    """A question has no answer here, and the text says why. Raised on every rank."""


@contextmanager
def noting_reason(notes: list[str]) -> Iterator[None]:
    """End the block where a question is declined, and keep the reason."""
    try:
        yield
    except NotApplicable as reason:
        if str(reason) not in notes:
            notes.append(str(reason))
