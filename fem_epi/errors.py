"""What the library raises and warns.

A message starts with the scenario key or the file that it is about, and ends with the cure.
"""

import difflib
import logging
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """The input cannot be used. Raised on every rank; the command exits with status 2."""


class SolverError(RuntimeError):
    """A solver failed on valid input. Raised on every rank; the command exits with status 1."""


class NotApplicable(Exception):
    """A question has no answer for this model or domain, and the text says why. Raised on every rank."""


class ResultWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


READ = "read: "  # starts a message that is an account of a file, and no warning
_listeners: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())


def warn(text: str) -> None:
    """Send a warning to the innermost listener, or as a Python warning if there is none."""
    if listeners := _listeners.get():
        listeners[-1](text)
    elif text.startswith(READ):
        logging.getLogger("fem_epi").info(text)
    else:
        warnings.warn(text, ResultWarning, stacklevel=2)


def understood(text: str) -> None:
    """Say in one line what was made of a file: its key, the rows used and dropped, the total and the unit.

    It travels as warnings do, between ranks and through caches, but is only logged, printed and kept.
    """
    warn(READ + text)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send warnings to `listener` alone. It may pass one on by calling `warn`."""
    outer = _listeners.get()

    def hear(text: str) -> None:
        token = _listeners.set(outer)
        try:
            listener(text)
        finally:
            _listeners.reset(token)

    token = _listeners.set((*outer, hear))
    try:
        yield
    finally:
        _listeners.reset(token)


def silenced() -> AbstractContextManager[None]:
    """Drop the warnings of a block, such as a trial run or the repeat of one that has given them."""
    return listening(lambda text: None)


@contextmanager
def recorded_messages() -> Iterator[list[str]]:
    """Keep each distinct warning and account of a file, for a cache to pass to `warn` again."""
    messages: list[str] = []

    def keep(text: str) -> None:
        if text not in messages:
            messages.append(text)
            warn(text)

    with listening(keep):
        yield messages


@contextmanager
def recorded_warnings(kept: list[str] | None = None, inputs: list[str] | None = None) -> Iterator[list[str]]:
    """Keep each distinct warning in a list, and each account of a file in `inputs`. Pass each on once."""
    kept = [] if kept is None else kept
    inputs = [] if inputs is None else inputs

    def keep(text: str) -> None:
        home, entry = (inputs, text.removeprefix(READ)) if text.startswith(READ) else (kept, text)
        if entry not in home:
            home.append(entry)
            warn(text)

    with listening(keep):
        yield kept


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    names = list(known)
    by_lower = {option.lower(): option for option in names}
    if near := difflib.get_close_matches(name[:200].lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"Choose from: {listed}." if names else "There is nothing to choose from."


def plural(count: int, noun: str) -> str:
    """A count and its noun, as in "1 rank" and "1,024 ranks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def finite(key: str, value: object) -> float:
    """`value` as a float, or an InputError that names `key`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < math.inf:
        raise InputError(f"{key} must be a finite number, not {value!r}.")
    return float(value)


def positive(key: str, value: object) -> float:
    """`value` as a float above zero, or an InputError that names `key`."""
    if (number := finite(key, value)) <= 0:
        raise InputError(f"{key} must be above zero, not {number:g}.")
    return number


def non_negative(key: str, value: object) -> float:
    """`value` as a float of at least zero, or an InputError that names `key`."""
    if (number := finite(key, value)) < 0:
        raise InputError(f"{key} must be zero or more, not {number:g}.")
    return number
