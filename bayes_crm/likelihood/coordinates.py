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
from bayes_crm.likelihood.layout import Block, Layout
from bayes_crm.likelihood.life_table import LifeTable, life_tables
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.reparameterization import ReferenceHazard, Reparameterization
from bayes_crm.likelihood.rows import Sample

ROLES = ("shape", "level", "cure", "slope", "lag", "sd", "weight")
_STARTS = {"lag": 0.3, "sd": -1.0, "weight": 0.0}  # of the blocks that have no design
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


class _Split(NamedTuple):
    levels: int
    member: np.ndarray  # levels × cells: the share of the level's failures in each cell
    matrix: np.ndarray  # coefficients = matrix @ standardised
    design: np.ndarray
    aliased: list[int]


def _whiten(slopes: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return a triangle that makes centred, weighted rows orthonormal, and the rows it cannot."""
    spread = np.sqrt((slopes**2).sum(axis=1))
    flat = spread <= 1e-12 * size
    spread = np.where(flat, np.where(size > 0, size, 1.0), spread)
    kept = list(np.flatnonzero(~flat))
    matrix = np.diag(1 / spread)
    while kept:
        upper = np.linalg.qr((slopes[kept] / spread[kept, None]).T, mode="r")
        weak = [*np.flatnonzero(np.abs(np.diag(upper)) < 1e-10), *range(len(upper), len(kept))]
        if not weak:
            upper *= np.sign(np.diag(upper))[:, None]
            matrix[np.ix_(kept, kept)] = np.linalg.inv(upper) / spread[kept, None]
            break
        del kept[weak[0]]
    return matrix, [j for j in range(len(slopes)) if j not in kept]


def _split(design: np.ndarray, life_table: LifeTable, by_units: bool) -> _Split:
    levels = 0
    covered = np.zeros(design.shape[1])
    for j, row in enumerate(design):
        covered += row
        if np.any((row != 0) & (row != 1)) or covered.max() > 1:
            break
        if covered.min() == 1:
            levels = j + 1
            break
    indicator = design[:levels]
    slopes = design[levels:]
    units = life_table.presence / life_table.presence.sum()

    def shares(weight: np.ndarray) -> np.ndarray:
        member = indicator * weight
        return member / np.maximum(member.sum(axis=1, keepdims=True), 1e-300)

    member = shares(units + 1e-200 if by_units else life_table.weight)
    matrix = np.eye(len(design))
    if not len(slopes):
        return _Split(levels, member, matrix, design, [])
    centre = member @ slopes.T
    centred = (slopes - (shares(units) @ slopes.T).T @ indicator) * np.sqrt(units)
    triangle, aliased = _whiten(centred, np.abs(slopes).max(axis=1))
    matrix[:levels, levels:] = -centre @ triangle
    matrix[levels:, levels:] = triangle
    standard = np.vstack([indicator, triangle.T @ (slopes - centre.T @ indicator)])
    return _Split(levels, member, matrix, standard, [levels + j for j in aliased])


def _averaged(predictor: Predictor, shares: np.ndarray) -> Predictor:
    """Return a predictor's mean over each of some groups of cells (groups × cells)."""
    return predictor._replace(
        design=None if predictor.design is None else predictor.design @ shares.T,
        offset=None if predictor.offset is None else shares @ predictor.offset,
    )


def _reference(
    anchor: Anchor, block: Block, split: _Split, shape: Predictor, life_table: LifeTable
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


class Coordinates:
    """The working coordinates of a sample, in which searches and samplers move.

    There is one for each coefficient, described in `parameters`, and `reparameterization` maps
    (..., size) arrays of the one to the other. `system` is the model with standardised designs:

        log L(working) = log_likelihood(system, reparameterization.standardised(working))

    `life_tables` has one for each mode, and `aliased` names the terms that are constant, or
    collinear with others.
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
        self.lag_limit = self._lag_limit(population, sample)
        made: dict[tuple[str, int], Predictor] = {}
        for block in layout.blocks:
            if block.kind in _STARTS:
                own = WorkingParameter(block.kind, block, start=_STARTS[block.kind])
                self.parameters += [own] * (block.stop - block.start)
                self._gain[block.start : block.stop] = self.lag_limit if block.kind == "lag" else 1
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
            )
            for k, mode in enumerate(system.modes)
        )
        self.system = system._replace(modes=modes)
        matrix = np.ascontiguousarray(self._matrix.T)
        inverse = np.ascontiguousarray(np.linalg.inv(self._matrix).T)
        self.reparameterization = Reparameterization(
            size, self._gain, self._shift, tuple(self._references), matrix, inverse, self._origin
        )

    def _lag_limit(self, population: Population, sample: Sample) -> float:
        """Return the longest lag that the schedule allows and the data could distinguish."""
        if (block := self.layout.block("lag")) is None:
            return 0.0
        changes = population.changes[sample.pattern]
        first = (sample.time - changes[:, 0]).max()
        limit = min(block.range[1], first)
        return float(limit if limit > 0 else changes[:, 0].min())

    def _add(self, block: Block, predictor: Predictor, shape: Predictor | None) -> Predictor:
        assert predictor.design is not None
        family = self.layout.family
        life_table = self.life_tables[block.mode]
        name = block.parameter
        split = _split(predictor.design, life_table, by_units=name == "cure")
        run = slice(block.start, block.stop)
        top = slice(block.start, block.start + split.levels)
        self._matrix[run, run] = split.matrix
        self.aliased += [block.names[j] for j in split.aliased]
        indicator = predictor.design[: split.levels]
        offset = predictor.offset
        if offset is not None:
            self._origin[top] = -split.member @ offset
            offset = offset + self._origin[top] @ indicator
        failures = indicator @ life_table.failures
        centre = " at the centre of the data" if split.levels < len(predictor.design) else ""
        if name in ("cure", family.shape_name):
            role = "cure" if name == "cure" else "shape"
            meaning = name + centre
            meaning = meaning if block.kind == "formula" else ""
            self.parameters += [
                WorkingParameter(role, block, meaning, failures=n) for n in failures
            ]
        else:
            log_reference_time = split.member @ life_table.log_time
            log_stay = split.member @ life_table.log_elapsed
            on_test = np.maximum(indicator @ life_table.on_test, 1e-300)
            log_rate = np.where(
                on_test > 1e-290, np.log(np.maximum(failures, 0.3) / on_test), -log_stay
            )
            anchor = family.anchor(name, self._exposure)
            log_typical = log_reference_time if anchor.on_clock else log_stay
            log_unit = log_typical + anchor.extra_power * log_reference_time
            self._gain[top] = anchor.sign
            self._shift[top] = -anchor.sign * log_unit
            if anchor.adjust is not None and split.levels:
                assert shape is not None
                self._references.append(_reference(anchor, block, split, shape, life_table))
            log_shape = None if shape is None else _averaged(shape, split.member)
            from_the_start = np.isclose(log_reference_time, log_stay, 0, 0.02) | self._exposure
            # A unit that passes through several of a level's cells counts once.
            units = (
                (indicator * life_table.reached)
                .reshape(split.levels, len(life_table.reached) // self._steps, self._steps)
                .max(axis=-1)
            )
            failed = failures / np.maximum(units.sum(axis=-1), 1e-300)
            self.centres[block] = Centres(anchor, log_shape, log_unit, from_the_start, failed)
            start = np.minimum(log_rate + log_typical, anchor.highest_start)
            for j, n in enumerate(failures):
                what = anchor.quantity.format(time=f"{np.exp(log_reference_time[j]):.4g}")
                meaning = f"{np.exp(log_unit[j]):.4g} × {what}{centre}"
                self.parameters.append(
                    WorkingParameter("level", block, meaning, start[j], n, log_reference_time[j])
                )
        slopes = len(predictor.design) - split.levels
        self.parameters += [WorkingParameter("slope", block, "the effect of one SD")] * slopes
        higher_terms = tuple(
            b._replace(design=split.matrix.T @ b.design) for b in predictor.higher_terms
        )
        return predictor._replace(design=split.design, offset=offset, higher_terms=higher_terms)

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
