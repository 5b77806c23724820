"""Nested tuples of arrays. The arrays are data; everything else is structure."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np


def map_arrays(change: Callable[[np.ndarray], Any], tree: Any) -> Any:
    """Return the tree with each array replaced, in a fixed order."""
    if isinstance(tree, np.ndarray):
        return change(tree)
    if isinstance(tree, tuple):
        items = [map_arrays(change, item) for item in tree]
        return tree._make(items) if hasattr(tree, "_make") else tuple(items)
    return tree


def flatten(tree: Any) -> tuple[Hashable, list[np.ndarray]]:
    """Return a key that is equal for trees of the same structure, and the arrays."""
    arrays: list[np.ndarray] = []

    def note(array: np.ndarray) -> tuple[str, int]:
        arrays.append(array)
        return array.dtype.str, array.ndim

    return map_arrays(note, tree), arrays
