"""The run of coefficients that belongs to one parameter."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.likelihood.links import linked

LAG_KINDS = ("lag", "time_constant")
RANGES = {"log": (0.0, np.inf), "logit": (0.0, 1.0), "identity": (-np.inf, np.inf)}
"""The values that a parameter with each link can take, unless its block sets limits."""


class Block(NamedTuple):
    """The run of coefficients, coef[..., start:stop], of one parameter of one mode.

    Its length is the number of `terms`, or 1 if it has none. For "weight" it is one fewer, as the
    log odds are against the first level. A lag that is reported as a time has a term for each
    change or none, and the kind "lag" or, with the exponential bridge, "time_constant".

    The coefficients that `fixed=` holds are not in the run, nor in `terms`: they are part of the
    offset. `fixed` then has an entry for every coefficient: its value on the link scale, or None
    if it is free. A block with no free one is "fixed" if it is one value for all units, and
    otherwise "offset".

    Where a block `has_kinks`, the likelihood's derivative in its coefficients jumps, as it does
    where a lag ends at a failure time. They are searched on a grid, Newton's method holds them
    fixed, and the information matrix gives them no standard error. A formula for any lag is
    treated so, since it has plateaus and several peaks under either bridge.
    """

    parameter: str
    mode: int
    kind: str  # "fixed", "offset", "1", "step", "formula", "lag", "time_constant", "sd", "weight"
    start: int
    stop: int
    variable: str  # its name without the brackets, such as "2:log_scale"
    terms: tuple[str, ...]  # what stands in the brackets; empty for a single value
    limits: tuple[tuple[float, float], ...] = ()  # of each, where the link alone sets none
    has_kinks: bool = False
    fixed: tuple[float | None, ...] = ()

    def range_of(self, name: str) -> tuple[float, float]:
        """Return the lowest and highest value of one of its parameters, as it is reported."""
        return self.limits[self.names.index(name)] if self.limits else RANGES[self.link]

    @property
    def link(self) -> str:
        if self.kind == "formula" or (self.parameter == "lag" and self.kind != "time_constant"):
            return "identity"
        return "logit" if self.parameter in ("cure", "weight") else "log"

    @property
    def safe_name(self) -> str:
        """Its variable in PyMC and ArviZ, where a slash would make a path."""
        return self.variable.replace("/", "∕")

    @property
    def dimension(self) -> str | None:
        """What its terms run over, as ArviZ labels it."""
        if self.fixed and self.kind == "step":  # it lacks steps that other blocks have
            return f"{self.safe_name}_step"
        if self.kind in LAG_KINDS and self.terms:
            return f"{self.safe_name}_change" if self.fixed else "change"
        if self.fixed and self.kind == "formula":
            mode, colon, _ = self.safe_name.rpartition(":")
            return f"{mode}{colon}{self.parameter}_term"
        return {
            "step": "step",
            "weight": "level",
            "sd": "grouping",
            "formula": f"{self.parameter}_term",
        }.get(self.kind)

    @property
    def coordinate(self) -> list[int] | list[str]:
        return list(map(int, self.terms)) if self.kind in ("step", *LAG_KINDS) else list(self.terms)

    @property
    def names(self) -> list[str]:
        if self.kind in ("fixed", "offset"):
            return []
        return [f"{self.variable}[{term}]" for term in self.terms] or [self.variable]

    def without(self, values: Mapping[str, float]) -> "Block":
        """Return the block less those of its parameters that have known values."""
        if not any(name in values for name in self.names):
            return self
        reported = np.array([values.get(name, np.nan) for name in self.names])
        is_free = np.isnan(reported)
        link = {"weight": "shares", "time_constant": "identity"}.get(self.kind, self.link)
        links = linked(NUMPY, link, reported)
        fixed = tuple(None if is_free[j] else float(link) for j, link in enumerate(links))
        terms = tuple(compress(self.terms, is_free))
        kind = self.kind if terms else "fixed" if self.kind == "1" else "offset"
        limits = tuple(compress(self.limits, is_free))
        stop = self.start + len(terms)
        return self._replace(kind=kind, stop=stop, terms=terms, limits=limits, fixed=fixed)


def find_block(blocks: Iterable[Block], parameter: str | None, mode: int = 0) -> Block | None:
    """Return the block of one mode's parameter, if there is one."""
    return next((b for b in blocks if (b.parameter, b.mode) == (parameter, mode)), None)
