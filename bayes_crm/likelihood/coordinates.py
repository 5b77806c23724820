"""Choosing the working coordinates for a sample.

A parameter's block splits into *levels* (one value, one a step, or a formula's intercept,
moved to the centre of the failures) and *slopes* (made orthonormal over the units). A
level that has a time unit is multiplied by a time from the data, as its family's `Anchor` says:
a Weibull's is its hazard at the typical failure time, the *reference time*.
"""

from typing import NamedTuple

import numpy as np

from bayes_crm.engine.ops import NUMPY
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.families import Anchor
from bayes_crm.lifetime.system import Predictor
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.life_table import LifeTable, life_tables
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.reparameterization import ReferenceHazard, Reparameterization
from bayes_crm.likelihood.rows import Sample
from bayes_crm.likelihood.standardised_design import Split, count_levels, split_design

ROLES = ("shape", "level", "cure", "slope", "lag", "lag_slope", "time_constant", "sd", "weight")
_STARTS = {"sd": -1.0, "weight": 0.0}  # of the blocks that have no design
_LAG_START = 0.3  # of the longest lag
_LOG_LAG_RANGE = (-16.0, 0.0)  # of a formula's centre over the longest lag; the first stands for 0
_STRAIGHT = 3.0  # that log for an exponential bridge, which is as good as straight beyond it
_LAG_SLOPE_RANGE = (-5.0, 5.0)  # beyond these, units one SD apart have lags 150 times as long
_POWERS_OF_TIME = {"scale": 1, "rate": -1, "base": -1, "slope": -2}
_MOST_REFERENCES = 256


class WorkingParameter(NamedTuple):
    """What a working coordinate is."""

    role: str  # one of ROLES
    block: Block
    meaning: str = ""  # the quantity, where it is not the parameter itself
    start: float = 0.0  # a first guess
    failures: float = np.nan  # in the cells of a level
    log_reference_time: float = np.nan


class Centres(NamedTuple):
    """Where the levels of one rate or scale stand."""

    anchor: Anchor
    shape: Predictor | None  # the log shape or sigma at each, from standardised coefficients
    log_unit: np.ndarray  # the time that each is measured against
    from_the_start: np.ndarray  # whether that time is on the clock of the whole test
    failed: np.ndarray  # the share of the units at each level that failed there


def _at_centre(split: Split) -> str:
    return " at the centre of the data" if split.levels < len(split.design) else ""


def _averaged(predictor: Predictor, shares: np.ndarray) -> Predictor:
    """Return a predictor's mean over each of some groups of cells (groups × cells)."""
    return predictor._replace(
        design=None if predictor.design is None else predictor.design @ shares.T,
        offset=None if predictor.offset is None else shares @ predictor.offset,
    )


def _reference(
    anchor: Anchor, block: Block, split: Split, shape: Predictor, life_table: LifeTable
) -> ReferenceHazard:
    assert anchor.adjust is not None
    levels = split.levels
    size = block.stop - block.start
    member = split.member
    project = np.eye(levels, size)
    varying = shape.design is not None and np.ptp(shape.design, axis=1).any()
    if not anchor.stretches and size > levels and varying and shape.design is not None:
        # The slopes of a log rate, too, hold a shape times the log of the time unit.
        first, cell_group = distinct(*split.design[:levels], *shape.design)
        if len(first) <= _MOST_REFERENCES:
            inside = cell_group == np.arange(len(first))[:, None]
            root = np.sqrt(life_table.presence + 1e-9)
            fitted = np.linalg.lstsq((split.design * root).T, (inside * root).T, rcond=1e-10)[0]
            project = np.hstack([inside @ member.T, fitted[levels:].T])
            member = inside * life_table.weight / (inside @ life_table.weight)[:, None]
    return ReferenceHazard(
        anchor.adjust,
        anchor.stretches,
        block.start,
        block.stop,
        _averaged(shape, member),
        member @ life_table.log_time,
        project,
    )


def _longest_lag(opens: np.ndarray, sample: Sample, room: float) -> float:
    """Return the longest lag that the schedule allows and the data could distinguish.

    `opens` (patterns × steps) has the times of the changes that have this lag, and else inf.
    """
    first = opens.min(axis=1)[sample.pattern]
    if not np.isfinite(opens).any():  # the data have no histories, and a fit is refused
        return float(sample.time.max())
    watched = (sample.time - first).max()
    return float(min(room, watched if watched > 0 else first.min()))


class Coordinates:
    """The working coordinates of a sample, in which searches and samplers move.

    There is one for each coefficient, described in `parameters`, and `reparameterization` maps
    (..., size) arrays of the one to the other. `system` is the model with standardised designs:

        log L(working) = log_likelihood(system, reparameterization.standardised(working))

    `life_tables` has one for each mode, and `aliased` names the terms that are constant, or
    collinear with others.

    A lag's coordinate is its share of `lag_limits` at that place: the longest lag that can be
    estimated. For a time constant it is the log of that share, and for a formula that log at the
    centre of the data. `lag_box` (2, size) has the range in which a classical fit searches the
    kinked coordinates, and is infinite elsewhere.
    """

    def __init__(self, layout: Layout, population: Population, sample: Sample) -> None:
        self.layout = layout
        size = layout.size
        system = population.system
        self.life_tables = life_tables(population, sample)
        self.parameters: list[WorkingParameter] = []
        self.aliased: list[str] = []
        self.centres: dict[Block, Centres] = {}
        self._gain = np.ones(size)
        self._shift = np.zeros(size)
        self._origin = np.zeros(size)
        self._matrix = np.eye(size)
        self._references: list[ReferenceHazard] = []
        self._exposure = system.exposure and system.schedule is not None
        self._steps = population.changes.shape[1] + 1
        self.lag_limits = np.zeros(size)
        self.lag_box = np.tile([[-np.inf], [np.inf]], size)
        made: dict[tuple[str, int], Predictor] = {}
        for block in layout.blocks:
            if block.parameter == "lag":
                if block.names:
                    made["lag", block.mode] = self._add_lag(block, population, sample)
                continue
            if block.parameter in _STARTS:
                own = WorkingParameter(block.parameter, block, start=_STARTS[block.parameter])
                self.parameters += [own] * (block.stop - block.start)
                continue
            mode = system.modes[block.mode]
            predictor = next(
                p for p in (*mode.predictors, mode.cure) if p and p.name == block.parameter
            )
            shape = made.get((layout.family.shape_name or "", block.mode))
            made[predictor.name, block.mode] = (
                predictor if predictor.design is None else self._add(block, predictor, shape)
            )
        modes = tuple(
            mode._replace(
                predictors=tuple(made[p.name, k] for p in mode.predictors),
                cure=made.get(("cure", k)),
                lag=made.get(("lag", k), mode.lag),
            )
            for k, mode in enumerate(system.modes)
        )
        self.system = system._replace(modes=modes)
        matrix = np.ascontiguousarray(self._matrix.T)
        inverse = np.ascontiguousarray(np.linalg.inv(self._matrix).T)
        self.reparameterization = Reparameterization(
            size, self._gain, self._shift, tuple(self._references), matrix, inverse, self._origin
        )

    def _add_lag(self, block: Block, population: Population, sample: Sample) -> Predictor:
        opens = np.pad(population.changes, ((0, 0), (1, 0)), constant_values=np.inf)
        unused = np.ones((len(block.names), opens.size))  # where no unit meets a change
        predictor = population.system.modes[block.mode].lag
        predictor = predictor or Predictor("lag", block.start, block.stop, unused, None)
        assert predictor.design is not None
        run = slice(block.start, block.stop)
        if block.kind == "formula":
            self.lag_limits[run] = _longest_lag(opens, sample, np.inf)
            return self._add_log_lag(block, predictor, np.isfinite(opens).ravel())
        for j, (cells, name) in enumerate(zip(predictor.design, block.names, strict=True)):
            own = np.where(cells.reshape(opens.shape) > 0, opens, np.inf)
            self.lag_limits[block.start + j] = _longest_lag(own, sample, block.range_of(name)[1])
        if block.kind == "time_constant":
            self._shift[run] = np.log(self.lag_limits[run])
            self.parameters += [WorkingParameter(block.kind, block, start=-2.0)] * len(block.names)
            return predictor
        self._gain[run] = self.lag_limits[run]
        self.lag_box[:, run] = [[0.0], [1.0]]
        self.parameters += [WorkingParameter("lag", block, start=_LAG_START)] * len(block.names)
        return predictor

    def _add_log_lag(self, block: Block, predictor: Predictor, has_lag: np.ndarray) -> Predictor:
        """Centre and standardise a formula over the units that reach a change."""
        design = predictor.design
        assert design is not None
        table = self.life_tables[block.mode]
        presence = (table.reached + 1e-200) * (has_lag | ~has_lag.any())
        levels = count_levels(design, bool(block.fixed))
        split = split_design(
            design, table._replace(presence=presence, weight=presence), levels, False
        )
        run = slice(block.start, block.stop)
        top = slice(block.start, block.start + levels)
        limit = self.lag_limits[block.start]
        self._matrix[run, run] = split.matrix
        self._shift[top] = np.log(limit)
        self.aliased += [block.names[j] for j in split.aliased]
        offset = predictor.offset
        if offset is not None:
            self._origin[top] = -split.member @ offset
            if not levels:  # the slopes make up for a fixed intercept, in any time unit
                root = np.sqrt(presence)
                gap = np.log(_LAG_START * limit) - offset
                self._origin[run] = np.linalg.lstsq((design * root).T, gap * root)[0]
            offset = offset + self._origin[run] @ design
        self.lag_box[:, run] = np.c_[list(_LAG_SLOPE_RANGE)]
        self.lag_box[:, top] = np.c_[list(_LOG_LAG_RANGE)]
        if self.layout.spec.bridge == "exponential":
            self.lag_box[1, top] = _STRAIGHT
        meaning = f"the lag{_at_centre(split)} / {limit:.4g}"
        level = WorkingParameter("lag", block, meaning, np.log(_LAG_START))
        slope = WorkingParameter("lag_slope", block, "the effect of one SD")
        self.parameters += [level] * levels + [slope] * (len(design) - levels)
        return predictor._replace(design=split.design, offset=offset)

    def lags_at(self, share: float) -> np.ndarray:
        """Return the kinked coordinates at which all lags are one share of their limits."""
        found = []
        for own in (self.parameters[place] for place in self.layout.kinked):
            level = np.log(share) if own.block.kind == "formula" else share
            found.append(level if own.role == "lag" else 0.0)
        return np.array(found)

    def working_lag(self, coef: np.ndarray, place: int) -> np.ndarray:
        """Return one of a lag's coordinates, even where other coefficients are infinite."""
        block = self.parameters[place].block
        run = slice(block.start, block.stop)
        centred = coef[..., run] - self._origin[run]
        standardised = centred @ self.reparameterization.inverse[run, place]
        return np.asarray((standardised - self._shift[place]) / self._gain[place])

    def _from_first_guess(
        self, block: Block, predictor: Predictor, shape: Predictor | None
    ) -> Predictor:
        """Move the slopes' origin to where they make up for a fixed intercept, in any time unit."""
        assert predictor.design is not None
        family = self.layout.family
        life_table = self.life_tables[block.mode]
        guess = _POWERS_OF_TIME.get(block.parameter, 0) * life_table.log_time
        if block.parameter == "rate" and shape is not None:
            links = {"scale": life_table.log_time, shape.name: shape.link(0 * self._origin)}
            guess = family.log_rate(NUMPY, links)
        root = np.sqrt(life_table.presence)
        origin = np.linalg.lstsq((predictor.design * root).T, (guess - predictor.offset) * root)[0]
        self._origin[block.start : block.stop] = origin
        moved = [
            each._replace(offset=each.link(self._origin))
            for each in (predictor, *predictor.higher_terms)
        ]
        return moved[0]._replace(higher_terms=tuple(moved[1:]))

    def _add(self, block: Block, predictor: Predictor, shape: Predictor | None) -> Predictor:
        design = predictor.design
        assert design is not None
        life_table = self.life_tables[block.mode]
        name = block.parameter
        levels = count_levels(design, bool(block.fixed))
        if block.kind == "step":
            levels = len(design)
        split = split_design(design, life_table, levels, by_units=name == "cure")
        effect = "the effect of one SD"
        if block.fixed and not levels:
            predictor = self._from_first_guess(block, predictor, shape)
            effect = "its effect, less that at a first guess from the data"
        run = slice(block.start, block.stop)
        top = slice(block.start, block.start + split.levels)
        self._matrix[run, run] = split.matrix
        self.aliased += [block.names[j] for j in split.aliased]
        offset = predictor.offset
        if offset is not None:
            self._origin[top] = -split.member @ offset
            offset = offset + self._origin[top] @ split.indicator
        if name in ("cure", self.layout.family.shape_name):
            self._add_unitless_levels(block, split)
        else:
            self._add_timed_levels(block, split, shape)
        slopes = len(design) - split.levels
        self.parameters += [WorkingParameter("slope", block, effect)] * slopes
        higher_terms = tuple(
            b._replace(design=split.matrix.T @ b.design) for b in predictor.higher_terms
        )
        return predictor._replace(design=split.design, offset=offset, higher_terms=higher_terms)

    def _add_unitless_levels(self, block: Block, split: Split) -> None:
        """Describe the levels of a shape or a cure fraction, which need no reference time."""
        role = "cure" if block.parameter == "cure" else "shape"
        meaning = block.parameter + _at_centre(split) if block.kind == "formula" else ""
        failures = split.indicator @ self.life_tables[block.mode].failures
        self.parameters += [WorkingParameter(role, block, meaning, failures=n) for n in failures]

    def _add_timed_levels(self, block: Block, split: Split, shape: Predictor | None) -> None:
        """Free the levels of a rate or a scale of the time unit, and guess their values."""
        life_table = self.life_tables[block.mode]
        anchor = self.layout.family.anchor(block.parameter, self._exposure)
        log_reference_time = split.member @ life_table.log_time
        log_stay = split.member @ life_table.log_elapsed
        log_typical = log_reference_time if anchor.on_clock else log_stay
        log_unit = log_typical + anchor.extra_power * log_reference_time
        top = slice(block.start, block.start + split.levels)
        self._gain[top] = anchor.sign
        self._shift[top] = -anchor.sign * log_unit
        if anchor.adjust is not None and split.levels:
            assert shape is not None
            self._references.append(_reference(anchor, block, split, shape, life_table))

        failures = split.indicator @ life_table.failures
        # A unit that passes through several of a level's cells counts once.
        reached = NUMPY.fold(split.indicator * life_table.reached, self._steps).max(axis=-1)
        self.centres[block] = Centres(
            anchor,
            None if shape is None else _averaged(shape, split.member),
            log_unit,
            from_the_start=np.isclose(log_reference_time, log_stay, 0, 0.02) | self._exposure,
            failed=failures / np.maximum(reached.sum(axis=-1), 1e-300),
        )

        on_test = np.maximum(split.indicator @ life_table.on_test, 1e-300)
        log_rate = np.where(
            on_test > 1e-290, np.log(np.maximum(failures, 0.3) / on_test), -log_stay
        )
        start = np.minimum(log_rate + log_typical, anchor.highest_start)
        for j, n in enumerate(failures):
            what = anchor.quantity.format(time=f"{np.exp(log_reference_time[j]):.4g}")
            meaning = f"{np.exp(log_unit[j]):.4g} × {what}{_at_centre(split)}"
            self.parameters.append(
                WorkingParameter("level", block, meaning, start[j], n, log_reference_time[j])
            )

    def where(self, role: str) -> np.ndarray:
        """Return a mask of the coordinates with this role."""
        assert role in ROLES, role
        return np.array(
            [working_parameter.role == role for working_parameter in self.parameters], dtype=bool
        )

    def typical(self, draws: np.ndarray) -> np.ndarray:
        """Return the coefficients at the working median, which stays on any ridge."""
        with np.errstate(all="ignore"):
            own, effects = np.split(draws, [self.layout.size], axis=1)
            middle = np.nanmedian(self.reparameterization.working(NUMPY, own), axis=0)
            coef = self.reparameterization.coefficients(NUMPY, middle)
            return np.append(coef, np.median(effects, axis=0))

    @property
    def start(self) -> np.ndarray:
        """A first guess: constant hazards that match the failures per time on test."""
        return np.array([working_parameter.start for working_parameter in self.parameters])
