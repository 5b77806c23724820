"""Whose terms a message is shown in. Messages are written in Python's; the command has its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_translate = ContextVar[Callable[[str], str]]("translate", default=str)


@contextmanager
def rewording(translate: Callable[[str], str]) -> Iterator[None]:
    """Make `reworded` use a translation within the block, in this thread alone."""
    token = _translate.set(translate)
    try:
        yield
    finally:
        _translate.reset(token)


def reworded(message: str) -> str:
    """Return a message in the terms of whoever will read it."""
    return _translate.get()(message)
