"""The parts of PyTensor that it does not promise to keep. Each is None if it has gone."""

from importlib import import_module
from typing import Any


def _optional(module: str, name: str) -> Any:
    try:
        return getattr(import_module(module), name, None)
    except ImportError:
        return None


register_for_numba = _optional(
    "pytensor.link.numba.dispatch.basic", "register_funcify_and_cache_key"
)
compile_source = _optional("pytensor.link.numba.cache", "compile_numba_function_src")


def can_call_from_numba() -> bool:
    """Say whether code that PyTensor compiles can be made to play a tape."""
    return register_for_numba is not None and compile_source is not None
