"""The coefficients of a model: their order, names and links.

A vector of *coefficients* holds every free parameter on its link scale in the user's units:
logs, log odds, and the lag as it is. Fits keep these; `params` are their natural values.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import ModelError
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.cycle_risk import LEAD
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.lifetime.lot_integral import Lots
from bayes_crm.lifetime.system import Mode, Predictor, System, log_shares
from bayes_crm.lifetime.timetable import Slopes, lobatto, make_cycle, make_timetable
from bayes_crm.likelihood.encoder import Encoder
from bayes_crm.likelihood.links import Runs
from bayes_crm.likelihood.panels import Panels, cut
from bayes_crm.likelihood.patterns import Levels, Patterns, check_size
from bayes_crm.spec.description import PLAIN, Spec, find, label, longest_lag, step_count
from bayes_crm.spec.formula import parse
from bayes_crm.spec.steps import Steps

_ENDS = np.array([1e-13, 0.5, 1 - 1e-13])  # shares along a panel; a law may have no value at an end
RANGES = {"log": (0.0, np.inf), "logit": (0.0, 1.0), "identity": (-np.inf, np.inf)}
"""The values that a parameter with each link can take, unless its block sets limits."""


class Block(NamedTuple):
    """The run of coefficients, coef[..., start:stop], of one parameter of one mode.

    Its length is 0 for kind "fixed", 1 for "1" and "lag", the number of `terms` for "step" and
    "formula", and one fewer for "weight", whose log odds are against the first level.

    Where a block `has_kinks`, the likelihood's derivative in its coefficients jumps, as it does
    where a lag ends at a failure time. They are searched on a grid, Newton's method holds them
    fixed, and the information matrix gives them no standard error.
    """

    parameter: str
    mode: int
    kind: str  # "fixed", "1", "step", "formula", "lag", "sd" or "weight"
    start: int
    stop: int
    variable: str  # its name without the brackets, such as "2:log_scale"
    terms: tuple[str, ...]  # what stands in the brackets; empty for a single value
    limits: tuple[float, float] | None = None  # where the link alone does not keep it in range
    has_kinks: bool = False

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and highest value of the parameter, as it is reported."""
        return self.limits or RANGES[self.link]

    @property
    def link(self) -> str:
        if self.kind in ("formula", "lag"):
            return "identity"
        return "logit" if self.parameter in ("cure", "weight") else "log"

    @property
    def safe_name(self) -> str:
        """Its variable in PyMC and ArviZ, where a slash would make a path."""
        return self.variable.replace("/", "∕")

    @property
    def dimension(self) -> str | None:
        """What its terms run over, as ArviZ labels it."""
        return {
            "step": "step",
            "weight": "level",
            "sd": "grouping",
            "formula": f"{self.parameter}_term",
        }.get(self.kind)

    @property
    def coordinate(self) -> list[int] | list[str]:
        return list(map(int, self.terms)) if self.kind == "step" else list(self.terms)

    @property
    def names(self) -> list[str]:
        if self.kind == "fixed":
            return []
        return [f"{self.variable}[{term}]" for term in self.terms] or [self.variable]


def expit(x: np.ndarray) -> np.ndarray:
    """Return 1/(1 + exp(-x))."""
    return np.exp(-np.logaddexp(0.0, -x))


def _predictor(block: Block, polynomial: list[tuple[np.ndarray | None, ...]]) -> Predictor:
    middle, *higher_terms = (
        Predictor(block.parameter, block.start, block.stop, x[0], x[1]) for x in polynomial
    )
    return middle._replace(higher_terms=tuple(higher_terms))


def _with_ends(patterns: Patterns) -> Patterns:
    """Return patterns from which a formula can learn the whole range of a sloping stress."""
    if all(panels.terms for panels in patterns.panels):
        return patterns
    return patterns.along(_ENDS)


class Layout:
    """The order, names and links of a model's coefficients.

    A vector has `size` coefficients, cut into `blocks`: mode by mode, each parameter and then the
    lag; last, the latent weights. A parameter's value in each cell is

        link(parameter) = coef[block.start:block.stop] @ design + offset

    with a design of (the block's coefficients, cells). `names` and `links` have an entry for each
    reported parameter, which is one more than `size` if there are weights, since those sum to 1.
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
        signs = dict(self.family.eyring_signs)
        self._cut: dict[Hashable, Panels] = {}
        patterns = _with_ends(patterns)
        self.encoders = {
            name: Encoder(text, patterns, signs.get(name), orders or {}, count)
            for name, text in spec.arguments.items()
            if isinstance(text, str) and text not in PLAIN
        }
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
                limits = (0.0, longest_lag(spec.schedules))
                self._add("lag", mode, "lag", prefix + "lag", limits=limits, has_kinks=True)
        if spec.lot is not None:
            self._add("sd", 0, "sd", "sd", (spec.lot.column,))
        if levels:
            self._add("weight", 0, "weight", "weight", tuple(map(label, levels)))
        self.names = [name for block in self.blocks for name in block.names]
        self.links = np.array([block.link for block in self.blocks for _ in block.names])

    def _add(
        self,
        parameter: str,
        mode: int,
        kind: str,
        variable: str,
        terms: tuple[str, ...] = (),
        limits: tuple[float, float] | None = None,
        has_kinks: bool = False,
    ) -> None:
        size = {"fixed": 0, "weight": len(terms) - 1}.get(kind, max(len(terms), 1))
        stop = self.size + size
        self.blocks.append(
            Block(parameter, mode, kind, self.size, stop, variable, terms, limits, has_kinks)
        )
        self.size = stop

    def block(self, parameter: str | None, mode: int = 0) -> Block | None:
        return next((b for b in self.blocks if (b.parameter, b.mode) == (parameter, mode)), None)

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
            if block.limits is not None:
                own = values[..., block.start : block.stop]
                np.clip(own, *block.limits, out=own)
        return values

    @property
    def lags(self) -> list[int]:
        """The places of the estimated lags, for what needs them as lengths of time."""
        return [block.start for block in self.blocks if block.kind == "lag"]

    @property
    def runs(self) -> Runs:
        named = (block for block in self.blocks if block.names)
        return tuple(("shares" if b.kind == "weight" else b.link, len(b.names)) for b in named)

    def warnings(self, *asked: Patterns) -> list[str]:
        """Return what is doubtful in the formulas, and in the values that some units give them."""
        ends = [each if each.plain else each.along(_ENDS) for each in asked]
        return sorted({note for each in self.encoders.values() for note in each.warnings(ends)})

    def linked(self, coef: np.ndarray) -> np.ndarray:
        """Return the parameters in `names` on their link scales, which are unbounded."""
        if not self.levels:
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

    def _design(self, name: str, patterns: Patterns) -> tuple[np.ndarray | None, np.ndarray | None]:
        argument = self.spec.arguments[name]
        cells = len(patterns.share) * patterns.steps
        if not isinstance(argument, str):
            link = np.log(argument) - (np.log1p(-argument) if name == "cure" else 0.0)
            return None, np.full(cells, link)
        if argument == "1":
            return np.ones((1, cells)), None
        if argument == "step":
            steps = np.arange(1, step_count(self.spec) + 1)
            return (steps[:, None] == patterns.by_cell("step")).astype(float), None
        design, offset = self.encoders[name].encode(patterns)
        held = name == "cure" or (
            self.spec.cumulative == "exposure" and name == self.family.shape_name
        )
        if held and np.ptp(NUMPY.fold(design, patterns.steps), axis=-1).any():
            why = "under cumulative exposure only the scale may change with the step"
            if name == "cure":
                why = "whether a unit is cured cannot change during the test"
            raise ModelError(
                f"{name}={argument!r} changes when the stress does, but {why}. Use only "
                "variables that stay the same for a unit."
            )
        return design, offset

    def _terms_at(self, units: Patterns, stresses: dict[str, np.ndarray]) -> np.ndarray:
        """Return every formula's terms for a few units, at some stresses: terms × stresses."""
        size = len(next(iter(stresses.values())))
        held = Panels(np.arange(size), stresses, stresses, np.zeros(size, dtype=np.int64))
        units = units.following([Steps()])._replace(profile=0 * units.profile, panels=(held,))
        found = [x for encoder in self.encoders.values() for x in encoder.encode(units)]
        return np.vstack([np.ones(size), *(x.reshape(-1, size) for x in found if x is not None)])

    def cut(self, patterns: Patterns) -> Patterns:
        """Return patterns with their slopes and cycles cut into panels."""
        if all(panels.terms for panels in patterns.panels):
            return patterns
        spec = self.spec
        few = np.unique(np.linspace(0, len(patterns.share) - 1, 3).astype(int))
        risk = spec.cumulative == "risk"
        units = patterns.select(few, patterns.share[few])
        lead = LEAD if risk else int(spec.has_lag)
        covariates = repr(units.columns)
        found = []
        for schedule, panels in zip(patterns.schedules, patterns.panels, strict=True):
            if not panels.terms and (schedule, covariates) not in self._cut:
                self._cut = dict(list(self._cut.items())[-2 - len(patterns.panels) :])
                self._cut[schedule, covariates] = cut(
                    panels, partial(self._terms_at, units), lead, risk
                )
            found.append(panels if panels.terms else self._cut[schedule, covariates])
        check_size(len(patterns.share), tuple(found))
        return patterns._replace(panels=tuple(found))

    def _polynomial(self, name: str, patterns: Patterns) -> list[tuple[np.ndarray | None, ...]]:
        """Return a parameter's design and offset mid-way along each cell, then those of u, u², …"""
        terms = max(panels.terms for panels in patterns.panels)
        used = parse(self.encoders[name].text).variables if name in self.encoders else ()
        if terms == 1 or not any(find(v, patterns.panels[0].first) for v in used):
            return [self._design(name, patterns)]
        u = chebyshev.chebpts1(terms | 1)  # an odd number has one in the middle
        solver = np.linalg.inv(np.vander(u, increasing=True))
        parts: list[Sequence[np.ndarray | None]] = []
        for found in self._design(name, patterns.along((1 + u) / 2)):
            if found is None:
                parts.append([None] * len(u))
                continue
            values = np.moveaxis(NUMPY.fold(found, len(u)), -1, 0)
            middle = values[len(u) // 2].copy()
            parts.append([middle, *np.tensordot(solver[1:], values - middle, 1)])
        return list(zip(*parts, strict=True))

    def link(self, block: Block, patterns: Patterns, coef: np.ndarray) -> np.ndarray:
        """Return one parameter's link, mid-way along each cell."""
        return _predictor(block, [self._design(block.parameter, patterns)]).link(coef)

    def _lots(self, patterns: Patterns) -> Lots | None:
        if self.spec.lot is None or (sd := self.block("sd")) is None:
            return None
        lot = (
            np.zeros(len(patterns.share), dtype=np.int64) if patterns.lot is None else patterns.lot
        )
        # Without cure, an effect multiplies a Weibull's hazard, and its peak is soon found.
        rounds = 2 if self.family.power else 3 if self.family.steepness else 4
        rounds = 4 if self.levels or self.block("cure") else rounds
        cell = lot.repeat(patterns.steps)
        blank = np.zeros(lot.max() + 1)
        return Lots(self.spec.lot.parameter, sd.start, self.size, cell, blank, rounds)

    def _timed(self, population: Population, patterns: Patterns) -> Population:
        """Add to a population what its slopes and cycles need."""
        timetable = population.system.schedule
        panels = patterns.panels
        changes = population.changes
        if timetable is None or patterns.plain:
            return population
        off = patterns.spread([each.off for each in panels], patterns.steps).ravel()
        population = population._replace(plain=False, off=off)
        if nodes := max(each.nodes for each in panels):
            with np.errstate(invalid="ignore"):
                length = np.diff(changes, prepend=0.0, append=np.inf).ravel()
            flat = patterns.spread([each.flat for each in panels], patterns.steps).ravel()
            slopes = Slopes(np.where(length < np.inf, length, 1.0), flat, *lobatto(nodes))
            timetable = timetable._replace(slopes=slopes)
        lead, period = np.array([(each.lead, each.period) for each in panels])[patterns.profile].T
        if np.isfinite(period).any():
            timetable = timetable._replace(cycle=make_cycle(changes, lead, period))
            population = population._replace(lead=lead, period=period)
        return population._replace(system=population.system._replace(schedule=timetable))

    def population(self, patterns: Patterns) -> Population:
        """Lay the model out over some patterns."""
        patterns = self.cut(patterns)
        check_size(len(patterns.share), patterns.panels, self.size)
        spec = self.spec
        changes = patterns.changes()
        lags = np.zeros(changes.shape)
        if not spec.estimates_lag:
            given: np.ndarray = np.array(spec.lag, dtype=float)
            if given.ndim:  # each change has the lag of the step that it ends
                ended = [given[each.source[:-1]] for each in patterns.panels]
                given = patterns.spread(ended, changes.shape[1], 0.0)
            lags = np.where(np.isfinite(changes), given, 0.0)
        schedule = make_timetable(changes, lags, spec.estimates_lag or bool(lags.any()))
        designs = {name: self._polynomial(name, patterns) for name in spec.arguments}
        modes = []
        for mode in range(max(len(self.causes), 1)):
            predictors = {
                b.parameter: _predictor(b, designs[b.parameter])
                for b in self.blocks
                if b.mode == mode and b.parameter in designs
            }
            cure = predictors.pop("cure", None)
            lag = self.block("lag", mode)
            modes.append(Mode(tuple(predictors.values()), cure, lag.start if lag else None))
        weights = (self.blocks[-1].start, self.size) if self.levels else None
        exposure = spec.cumulative == "exposure"
        system = System(
            self.family, exposure, schedule, tuple(modes), weights, self._lots(patterns)
        )
        return self._timed(Population(system, changes, patterns.share, patterns.level), patterns)
