"""Progress bars that appear only when the work turns out to be long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_allowed = ContextVar("allowed", default=True)


@contextmanager
def allowing(show: bool) -> Iterator[None]:
    """Unless `show`, hide every bar within the block, however deep."""
    token = _allowed.set(show and _allowed.get())
    try:
        yield
    finally:
        _allowed.reset(token)


def progress(label: str, total: int, show: bool = True) -> tqdm:
    """Return a bar on standard error, to use in a `with` block and `update`."""
    return tqdm(
        desc=label,
        total=total,
        disable=not (show and _allowed.get()),
        delay=2.0,
        leave=False,
        mininterval=0.5,
    )


@contextmanager
def announce(label: str, show: bool = True) -> Iterator[None]:
    """Say on standard error what is going on, if work with no steps to count takes long."""
    timer = threading.Timer(2.0, print, [f"{label}…"], {"file": sys.stderr, "flush": True})
    if show and _allowed.get():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
