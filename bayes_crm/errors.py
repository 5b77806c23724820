"""The errors and the warning that the package raises."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected = ContextVar[list[str] | None]("collected", default=None)


class DataError(ValueError):
    """The data cannot be read, or cannot be what they claim to be."""


class ModelError(ValueError):
    """The model, or the question put to it, is wrong or cannot be honoured."""


class FitError(RuntimeError):
    """The model is sound, but these data give it no fit."""


class FitWarning(UserWarning):
    """A result needs care; the message says why and what to do."""


def suggest(name: str, known: Iterable[object], most: int = 12) -> str:
    """Return a sentence that offers the nearest of the known names, or lists them."""
    names = [str(item) for item in known]
    folded = {item.casefold(): item for item in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    if not names:
        return "There are none to choose from."
    more = ", …" if len(names) > most else ""
    return f"Choose from: {', '.join(names[:most])}{more}."


def counted(number: float, noun: str) -> str:
    """Return a number with its noun, as in '1 failure' and '2 failures'."""
    return f"{number:,.15g} {noun}{'' if number == 1 else 's'}"


def listed_with_and(names: Iterable[str]) -> str:
    """Return some names as in 'a, b and c'."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def subject(names: Collection[str], singular: str, plural: str) -> str:
    """Return some names with the form of a verb that agrees, as in 'a is' and 'a, b are'."""
    return f"{', '.join(names)} {singular if len(names) == 1 else plural}"


def list_rows(positions: Iterable[int], most: int = 5) -> str:
    """Name rows of a table, counted from 1, given their positions from 0."""
    rows = [int(position) + 1 for position in positions]
    shown = ", ".join(map(str, rows[:most]))
    more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    return f"row{'s' if len(rows) > 1 else ''} {shown}{more}"


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Keep in a list what `warn` would issue within the block.

    It holds for this thread alone, whereas `warnings.catch_warnings` changes the whole process.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a `FitWarning` at the user's own line."""
    if (collected := _collected.get()) is not None:
        collected.extend(messages)
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayes_crm."):
        frame = frame.f_back
        level = level + 1
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=level)
