"""A model laid out over some patterns, in the form that `lifetime` evaluates."""

from collections.abc import Mapping

import numpy as np

from bayes_crm.engine.ops import TINY
from bayes_crm.lifetime.curves import Population
from bayes_crm.lifetime.families import FAMILIES
from bayes_crm.lifetime.lot_integral import Lots
from bayes_crm.lifetime.system import Mode, Predictor, System
from bayes_crm.lifetime.timetable import (
    Slopes,
    Sources,
    Timetable,
    lobatto,
    make_cycle,
    make_timetable,
)
from bayes_crm.likelihood.blocks import Block, find_block
from bayes_crm.likelihood.bridge_sources import bridge_sources
from bayes_crm.likelihood.designs import Design, Designs, predictor
from bayes_crm.likelihood.patterns import Patterns, check_size
from bayes_crm.spec.description import Spec
from bayes_crm.spec.initial_change import check_initial_hazard


def _known(block: Block | None) -> np.ndarray | None:
    """Return the links of a block that has no design, if they are fixed."""
    return np.array(block.fixed, dtype=float) if block is not None and block.fixed else None


def _timetable(spec: Spec, patterns: Patterns, changes: np.ndarray) -> Timetable | None:
    """Return the changes with their known lags, or None if the stress is constant."""
    lags = np.zeros(changes.shape)
    if not spec.estimates_lag:
        given: np.ndarray = np.array(spec.lag, dtype=float)
        if given.ndim:  # each change has the lag of the step that it ends
            ended = [given[each.source[:-1]] for each in patterns.panels]
            given = patterns.spread(ended, changes.shape[1], 0.0)
        lags = np.where(np.isfinite(changes), given, 0.0)
    timetable = make_timetable(changes, lags, spec.estimates_lag or bool(lags.any()))
    if timetable is not None and timetable.changes_at_zero:
        check_initial_hazard(spec)
    return timetable


def _sources(spec: Spec, patterns: Patterns, polynomials: Mapping[str, list[Design]]) -> Sources:
    terms = {
        name: np.vstack([x for x in polynomial[0] if x is not None])
        for name, polynomial in polynomials.items()
    }
    exposure = spec.cumulative == "exposure"
    equal_lags = isinstance(spec.lag, float) or spec.lag == "estimate"
    return bridge_sources(FAMILIES[spec.family], patterns, terms, exposure, equal_lags)


def _mode(
    blocks: list[Block], polynomials: Mapping[str, list[Design]], lag: Predictor | None
) -> Mode:
    predictors = {
        block.parameter: predictor(block, polynomials[block.parameter])
        for block in blocks
        if block.parameter in polynomials
    }
    cure = predictors.pop("cure", None)
    return Mode(tuple(predictors.values()), cure, lag)


def _lots(spec: Spec, blocks: list[Block], patterns: Patterns) -> Lots | None:
    if spec.lot is None or (sd := find_block(blocks, "sd")) is None:
        return None
    lot = np.zeros(len(patterns.share), dtype=np.int64) if patterns.lot is None else patterns.lot
    family = FAMILIES[spec.family]
    # Without cure, an effect multiplies a Weibull's hazard, and its peak is soon found.
    rounds = 2 if family.power else 3 if family.steepness else 4
    if find_block(blocks, "weight") or find_block(blocks, "cure"):
        rounds = 4
    cell = lot.repeat(patterns.steps)
    blank = np.zeros(lot.max() + 1)
    return Lots(spec.lot.parameter, sd.start, blocks[-1].stop, cell, blank, rounds, _known(sd))


def _with_slopes_and_cycles(population: Population, patterns: Patterns) -> Population:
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
        length = np.where(length < np.inf, np.maximum(length, TINY), 1.0)
        slopes = Slopes(length, flat, *lobatto(nodes))
        timetable = timetable._replace(slopes=slopes)
    lead, period = np.array([(each.lead, each.period) for each in panels])[patterns.profile].T
    if np.isfinite(period).any():
        timetable = timetable._replace(cycle=make_cycle(changes, lead, period))
        population = population._replace(lead=lead, period=period)
    return population._replace(system=population.system._replace(schedule=timetable))


def make_population(designs: Designs, blocks: list[Block], patterns: Patterns) -> Population:
    """Return the population of some patterns, under a layout's designs and blocks."""
    spec = designs.spec
    patterns = designs.cut(patterns)
    check_size(len(patterns.share), patterns.panels, blocks[-1].stop)
    changes = patterns.changes()
    timetable = _timetable(spec, patterns, changes)
    polynomials = {name: designs.polynomial(name, patterns) for name in spec.arguments}
    if timetable is not None and timetable.lagged and spec.bridge == "exponential":
        timetable = timetable._replace(sources=_sources(spec, patterns, polynomials))
    modes = []
    for mode in sorted({block.mode for block in blocks}):
        own = [block for block in blocks if block.mode == mode]
        of_lag = find_block(own, "lag", mode)
        lag = None if of_lag is None or timetable is None else designs.lag(of_lag, patterns)
        modes.append(_mode(own, polynomials, lag))
    weight = find_block(blocks, "weight")
    system = System(
        designs.family,
        spec.cumulative == "exposure",
        timetable,
        tuple(modes),
        None if weight is None else (weight.start, weight.stop),
        _lots(spec, blocks, patterns),
        _known(weight),
    )
    population = Population(system, changes, patterns.share, patterns.level)
    return _with_slopes_and_cycles(population, patterns)
