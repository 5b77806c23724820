"""Numba's decorators, with their cache on disk wherever there is room for one."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import cfunc, njit

Decorator = Callable[[Callable[..., Any]], Any]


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
