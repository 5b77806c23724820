"""A stress schedule."""

import math
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from bayes_crm.errors import ModelError

MAX_STEPS = 1000


def _numbers(name: str, values: ArrayLike) -> tuple[float, ...]:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"Steps: {name} must be a list of numbers, not {values!r}.") from None
    if array.ndim != 1 or not all(map(math.isfinite, array)):
        raise ModelError(f"Steps: {name} must be a flat list of finite numbers, not {values!r}.")
    return tuple(array.tolist())


class Steps:
    """A schedule: the times at which the stress changes, and its level in each step.

    Parameters
    ----------
    at
        The change times, in rising order and in the time unit of the data. Empty for a
        constant stress. A failure at exactly a change time belongs to the earlier step.
    **stresses
        For each stress that formulas may use, its level in every step: one more value
        than there are changes. A single number holds for all steps.

    Examples
    --------
    >>> crm.Steps(at=[96], volts=[2.25, 2.44])
    Steps(at=[96], volts=[2.25, 2.44])
    """

    __slots__ = ("_at", "_stresses")

    def __init__(self, /, at: ArrayLike = (), **stresses: ArrayLike) -> None:
        self._at = _numbers("at", at)
        if len(self._at) >= MAX_STEPS:
            raise ModelError(f"A schedule may have at most {MAX_STEPS} steps; merge some.")
        if any(time <= 0 for time in self._at):
            raise ModelError(
                f"Change times must be positive, but at={list(self._at)}. The first step "
                "starts at 0 by itself: list only the times at which the stress changes."
            )
        if np.any(np.diff(self._at) <= 0):
            raise ModelError(
                f"Change times must be sorted and distinct, but at={list(self._at)}. Give them "
                "in rising order, counted from the start of the test, not as lengths of steps."
            )
        self._stresses = {}
        for name, given in stresses.items():
            if name.casefold() in ("step", "profile", "time", "event"):
                raise ModelError(f"{name!r} is a reserved word; give the stress another name.")
            levels = _numbers(name, given) * (len(self) if np.ndim(given) == 0 else 1)
            if len(levels) != len(self):
                raise ModelError(
                    f"Steps: {name} has {len(levels)} levels, but {len(self._at)} change times "
                    f"make {len(self)} steps. Give one level for each step."
                )
            self._stresses[name] = levels

    @property
    def at(self) -> tuple[float, ...]:
        """The change times."""
        return self._at

    @property
    def stresses(self) -> Mapping[str, tuple[float, ...]]:
        """Each stress's level in each step."""
        return MappingProxyType(self._stresses)

    def __len__(self) -> int:
        return len(self._at) + 1

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Steps):
            return NotImplemented
        return (self._at, self._stresses) == (other.at, other.stresses)

    def __hash__(self) -> int:
        return hash((self._at, frozenset(self._stresses.items())))

    def __repr__(self) -> str:
        parts = (
            f"{name}=[{', '.join(f'{value:.12g}' for value in values)}]"
            for name, values in {"at": self._at, **self._stresses}.items()
        )
        return f"Steps({', '.join(parts)})"
