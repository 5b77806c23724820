"""Numba's decorators, with their cache on disk wherever there is room for one."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from typing import Any

from numba import cfunc, njit

Decorator = Callable[[Callable[..., Any]], Any]
_TAPE_SOURCES = ("tape_call.py", "tape_kernel.py", "vector_maths.py")


@cache
def tape_version() -> str:
    """Return a digest of the source that plays tapes, so that no cache serves another release's."""
    folder = resources.files("bayes_crm.engine")
    source = b"".join((folder / name).read_bytes() for name in _TAPE_SOURCES)
    return hashlib.sha256(source).hexdigest()[:16]


def _caching(compiler: Callable[..., Decorator]) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return compiler(cache=True, error_model="numpy")(function)
        except RuntimeError:  # both the package and the home folder are read-only
            return compiler(error_model="numpy")(function)

    return decorate


def cached(**options: bool) -> Decorator:
    """Return `njit` with these options."""
    return _caching(partial(njit, **options))


def cached_for_c(signature: object) -> Decorator:
    """Return `cfunc` with this signature."""
    return _caching(partial(cfunc, signature))
