"""Progress bars that appear only when the work turns out to be long, and someone can see them."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

from tqdm import tqdm

_allowed = ContextVar("allowed", default=True)
_PATIENCE = 2.0  # seconds
_NOTEBOOKS = {"ipykernel", "marimo"}  # the packages whose streams lead to a notebook


@contextmanager
def allowing(show: bool) -> Iterator[None]:
    """Unless `show`, hide every bar within the block, however deep."""
    token = _allowed.set(show and _allowed.get())
    try:
        yield
    finally:
        _allowed.reset(token)


def is_shown(show: bool) -> bool:
    """Tell whether to show progress: only on a terminal or in a notebook, never in a log."""
    if not (show and _allowed.get()):
        return False
    if any(kind.__module__.partition(".")[0] in _NOTEBOOKS for kind in type(sys.stderr).__mro__):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


@contextmanager
def _if_it_lasts(action: Callable[[], object], show: bool) -> Iterator[None]:
    """Do something once, if the block is still running after a while."""
    timer = threading.Timer(_PATIENCE, action)
    if is_shown(show):
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def progress(label: str, total: int, show: bool = True) -> Iterator[tqdm]:
    """Give a bar on standard error, to `update`."""
    bar = tqdm(
        desc=label,
        total=total,
        disable=not is_shown(show),
        delay=_PATIENCE,
        leave=False,
        mininterval=_PATIENCE / 4,
    )
    # A delayed bar is first drawn by an update, and the first step may be all of the work.
    with bar, _if_it_lasts(lambda: bar.update(0), show):
        yield bar


@contextmanager
def announce(label: str, show: bool = True) -> Iterator[None]:
    """Say on standard error what is going on, if work with no steps to count takes long."""
    with _if_it_lasts(partial(print, f"{label}…", file=sys.stderr, flush=True), show):
        yield
