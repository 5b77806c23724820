"""The coefficients of a model: their order, names and links.

A vector of *coefficients* holds every free parameter on its link scale in the user's units:
logs, log odds, and a linear lag as it is. Fits keep these; `params` are their natural values.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.lifetime.system import log_shares
from bayes_crm.likelihood.blocks import Block, find_block
from bayes_crm.likelihood.designs import Designs, free_part, predictor
from bayes_crm.likelihood.fixed_values import fixed_values
from bayes_crm.likelihood.lag_design import opened_by_a_change
from bayes_crm.likelihood.links import Runs
from bayes_crm.likelihood.patterns import Levels, Patterns
from bayes_crm.likelihood.populations import make_population
from bayes_crm.spec.description import Spec, step_count
from bayes_crm.spec.estimated_lag import lag_rooms
from bayes_crm.spec.labels import label


class Layout:
    """The order, names and links of a model's coefficients.

    A vector has `size` coefficients, cut into `blocks`: mode by mode, each parameter and then the
    lag; last, the latent weights. A parameter's value in each cell is

        link(parameter) = coef[block.start:block.stop] @ design + offset

    with a design of (the block's coefficients, cells). `names` and `links` have an entry for each
    reported parameter, which is one more than `size` if there are weights, since those sum to 1.
    `fixed` has the value of each parameter that `fixed=` takes out of a block.
    """

    def __init__(
        self,
        spec: Spec,
        patterns: Patterns,
        causes: tuple[str, ...] = (),
        levels: Levels = (),
        orders: Mapping[str, list[str]] | None = None,
        count: np.ndarray | None = None,
        lots: tuple[str, ...] = (),
    ) -> None:
        self.spec = spec
        self.causes = causes
        self.levels = levels
        self.lots = lots
        self.family = FAMILIES[spec.family]
        self.designs = Designs(spec, patterns, orders or {}, count)
        self.encoders = self.designs.encoders
        self.blocks: list[Block] = []
        self.size = 0
        for mode, prefix in enumerate([f"{cause}:" for cause in causes] or [""]):
            for name, argument in spec.arguments.items():
                if name in self.encoders:
                    variable = f"{prefix}{'logit' if name == 'cure' else 'log'}_{name}"
                    self._add(name, mode, "formula", variable, self.encoders[name].names)
                elif argument == "step":
                    steps = tuple(str(j + 1) for j in range(step_count(spec)))
                    self._add(name, mode, "step", prefix + name, steps)
                else:
                    self._add(name, mode, "1" if argument == "1" else "fixed", prefix + name)
            if spec.estimates_lag:
                self._add_lag(mode, prefix, patterns)
        if spec.lot is not None:
            self._add("sd", 0, "sd", "sd", (spec.lot.column,))
        if levels:
            self._add("weight", 0, "weight", "weight", tuple(map(label, levels)))
        self.fixed = fixed_values(spec, [name for block in self.blocks for name in block.names])
        self._remove_fixed()
        self.names = [name for block in self.blocks for name in block.names]
        self.links = np.array([block.link for block in self.blocks for _ in block.names])

    def _add(
        self,
        parameter: str,
        mode: int,
        kind: str,
        variable: str,
        terms: tuple[str, ...] = (),
        limits: tuple[tuple[float, float], ...] = (),
        has_kinks: bool = False,
    ) -> None:
        size = {"fixed": 0, "weight": len(terms) - 1}.get(kind, max(len(terms), 1))
        stop = self.size + size
        self.blocks.append(
            Block(parameter, mode, kind, self.size, stop, variable, terms, limits, has_kinks)
        )
        self.size = stop

    def _add_lag(self, mode: int, prefix: str, patterns: Patterns) -> None:
        if "lag" in self.encoders:
            terms = self.encoders["lag"].names
            self._add("lag", mode, "formula", f"{prefix}log_lag", terms, has_kinks=True)
            return
        # An earlier test may have schedules that the model does not.
        rooms = lag_rooms([*self.spec.schedules.values(), *patterns.schedules])
        terms = tuple(str(j + 1) for j in range(len(rooms))) if self.spec.lag == "step" else ()
        if self.spec.bridge == "exponential":
            self._add("lag", mode, "time_constant", f"{prefix}lag", terms)
            return
        limits = tuple((0.0, room) for room in (rooms if terms else [min(rooms)]))
        self._add("lag", mode, "lag", f"{prefix}lag", terms, limits, has_kinks=True)

    def _remove_fixed(self) -> None:
        self.size = 0
        for i, whole in enumerate(self.blocks):
            block = whole.without(self.fixed)
            stop = self.size + block.stop - block.start
            self.blocks[i] = block._replace(start=self.size, stop=stop)
            self.size = stop

    def block(self, parameter: str | None, mode: int = 0) -> Block | None:
        return find_block(self.blocks, parameter, mode)

    def block_at(self, index: int) -> Block:
        """Return the block of the parameter `names[index]`."""
        return [block for block in self.blocks for _ in block.names][index]

    @property
    def kinked(self) -> list[int]:
        """The places of the coefficients in which the likelihood has kinks."""
        return [i for b in self.blocks if b.has_kinks for i in range(b.start, b.stop)]

    @property
    def smooth(self) -> np.ndarray:
        """A mask of the other coefficients, in which the likelihood has derivatives."""
        mask = np.ones(self.size, dtype=bool)
        mask[self.kinked] = False
        return mask

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Return coefficients, or parameters on either scale, moved inside their blocks' limits.

        Only a block with the identity link has limits, so the scales agree on it.
        """
        values = np.array(values, dtype=float)
        for block in self.blocks:
            if block.limits:
                own = values[..., block.start : block.stop]
                np.clip(own, *np.transpose(block.limits), out=own)
        return values

    @property
    def lags(self) -> list[int]:
        """The places of the estimated linear lags, for what needs them as lengths of time."""
        return [i for b in self.blocks if b.kind == "lag" for i in range(b.start, b.stop)]

    @property
    def time_constants(self) -> list[int]:
        """The places of the logs of the exponential bridge's estimated lags."""
        return [i for b in self.blocks if b.kind == "time_constant" for i in range(b.start, b.stop)]

    @property
    def has_joint_lags(self) -> bool:
        """Whether a mode's lag is a formula or differs by change, so that no one grid spans it."""
        return bool(self.kinked) and self.spec.lag != "estimate"

    def lag_at(self, coef: np.ndarray, units: Patterns | None = None) -> float | tuple[float, ...]:
        """Return the lag, or that of each change: the longest of any mode and of coef (..., size).

        A formula gives the geometric mean over some `units`, or 0 without any.
        """
        if not isinstance(self.spec.lag, str):
            return self.spec.lag
        blocks = [block for block in self.blocks if block.parameter == "lag"]
        if self.spec.lag_formula:
            if units is None or units.steps == 1:
                return 0.0
            weight = opened_by_a_change(units) * units.share.repeat(units.steps)
            logs = [
                self.designs.lag(block, units).link(coef) @ weight / weight.sum()
                for block in blocks
            ]
            return float(np.exp(max(map(np.max, logs))))
        each = np.eye(len(blocks[0].fixed or blocks[0].names))
        times = np.array(coef, dtype=float, ndmin=2)
        times[..., self.time_constants] = NUMPY.grow(times[..., self.time_constants])
        lags = np.vstack([free_part(block, each, None).link(times) for block in blocks])
        longest = tuple(lags.max(axis=0).tolist())
        return longest if self.spec.lag == "step" else longest[0]

    @property
    def estimates_weights(self) -> bool:
        return self.blocks[-1].kind == "weight"

    @property
    def runs(self) -> Runs:
        named = (block for block in self.blocks if block.names)
        return tuple(("shares" if b.kind == "weight" else b.link, len(b.names)) for b in named)

    def warnings(self, *asked: Patterns) -> list[str]:
        """Return what is doubtful in the formulas, and in the values that some units give them."""
        return self.designs.warnings(*asked)

    def linked(self, coef: np.ndarray) -> np.ndarray:
        """Return the parameters in `names` on their link scales, which are unbounded."""
        if not self.estimates_weights:
            return coef
        start = self.blocks[-1].start
        shares = log_shares(NUMPY, coef[..., start:])
        others = np.where(np.eye(len(self.levels), dtype=bool), -np.inf, shares[..., None, :])
        return np.concatenate([coef[..., :start], shares - np.logaddexp.reduce(others, -1)], -1)

    def natural(self, linked: np.ndarray) -> np.ndarray:
        """Return the parameters in `names` as reported, from their link scales."""
        with np.errstate(over="ignore", invalid="ignore"):
            other = np.where(self.links == "logit", expit(linked), linked)
            return np.where(self.links == "log", np.exp(linked), other)

    def link(self, block: Block, patterns: Patterns, coef: np.ndarray) -> np.ndarray:
        """Return one parameter's link, mid-way along each cell."""
        return predictor(block, [self.designs.middle(block.parameter, patterns)]).link(coef)

    def cut(self, patterns: Patterns) -> Patterns:
        """Return patterns with their slopes and cycles cut into panels."""
        return self.designs.cut(patterns)

    def population(self, patterns: Patterns) -> Population:
        """Lay the model out over some patterns."""
        return make_population(self.designs, self.blocks, patterns)
