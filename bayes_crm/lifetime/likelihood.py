"""The log-likelihood of whatever was seen of each unit."""

from functools import reduce
from typing import NamedTuple

from bayes_crm.engine.ops import LOG_ZERO, Array, Ops
from bayes_crm.lifetime.lot_integral import Conditional, integrated
from bayes_crm.lifetime.system import (
    Life,
    Mix,
    State,
    System,
    lives,
    log_cause_densities,
    log_failure_between,
)
from bayes_crm.lifetime.timetable import Points


class Nodes(NamedTuple):
    """Quadrature nodes across inspection intervals, the same number for each entry.

    An interval is cut at the changes beforehand, and here at the ends of the lags, which
    may be unknown: `part` says between which two of those ends a node lies.
    """

    cell: Array
    start: Array  # of the step
    low: Array  # the stretch of the interval within the step, from the step's start
    high: Array
    part: Array
    fraction: Array
    log_weight: Array
    cycles: Array | None = None


class Rows(NamedTuple):
    """Merged rows of one kind, which add Σ weight·log P to the log-likelihood.

    P is f(at) for a failure, S(at) for a survivor and, with `before`, S(before) − S(at). Late entry
    is a survivor at the time of entry whose weight is negative, and right truncation a failure
    between entry and the limit whose weight is negative.

    `weight` is (rows,), and the other arrays but `nodes` are (rows·levels,): a row of unknown
    stress has an entry for each latent level, and P = Σ share(level)·P(level).
    """

    levels: int
    weight: Array
    at: Points
    cause: tuple[Array, ...] | None  # for each mode, whether it ended the row; None if truncating
    masked: Array | None = None  # failed of a cause that is not known
    before: Points | None = None
    opened: Array | None = None  # whether `before` is later than time 0
    nodes: Nodes | None = None
    by_density: bool = False  # all are failures, and the family's `log_density` serves


def _seen(xp: Ops, states: list[State], rows: Rows, mix: Mix) -> Array:
    if rows.cause is None:
        return sum(state.log_survival(xp.logaddexp) for state in states)
    term = sum(
        xp.where(failed, state.log_density(), state.log_survival(mix))
        for state, failed in zip(states, rows.cause, strict=True)
    )
    if rows.masked is None:
        return term
    return xp.where(rows.masked, reduce(mix, log_cause_densities(states, mix)), term)


def _lag_ends(xp: Ops, system: System, modes: list[Life], cell: Array) -> list[Array]:
    """Return the distinct lags in each cell, shortest first."""
    if system.schedule is None or not system.schedule.lagged:
        return []
    distinct = modes if system.modes[0].lag is not None else modes[:1]
    ends = [xp.take(life.path.lag, cell) for life in distinct]
    for last in range(len(ends) - 1, 0, -1):
        for i in range(last):
            first = ends[i] <= ends[i + 1]
            ends[i], ends[i + 1] = (
                xp.where(first, ends[i], ends[i + 1]),
                xp.where(first, ends[i + 1], ends[i]),
            )
    return ends


def _log_cause_share(xp: Ops, system: System, modes: list[Life], rows: Rows) -> Array:
    """Return log P(the recorded cause | a failure in the interval)."""
    nodes = rows.nodes
    assert nodes is not None
    assert rows.cause is not None
    low, high = nodes.low, nodes.high
    for i, end in enumerate(_lag_ends(xp, system, modes, nodes.cell)):
        cut = xp.minimum(xp.maximum(end, nodes.low), nodes.high)
        low = xp.where(nodes.part > i, cut, low)
        high = xp.where((nodes.part > i - 1) & (nodes.part < i + 1), cut, high)
    open_ = high > low
    elapsed = xp.where(open_, low + (high - low) * nodes.fraction, nodes.high)
    log_weight = xp.where(open_, xp.log(xp.where(open_, high - low, 1.0)), LOG_ZERO)
    points = Points(nodes.cell, xp.log(nodes.start + elapsed), elapsed, nodes.cycles)
    width = nodes.cell.shape[0] // rows.at.cell.shape[0]
    masses = [
        xp.logsumexp(xp.fold(density + log_weight + nodes.log_weight, width))
        for density in log_cause_densities([life(points) for life in modes], xp.logaddexp)
    ]
    whole = reduce(xp.logaddexp, masses)
    return sum(
        xp.where(failed, mass - whole, 0.0) for failed, mass in zip(rows.cause, masses, strict=True)
    )


def _between(xp: Ops, system: System, modes: list[Life], rows: Rows) -> Array:
    assert rows.before is not None
    before = [life(rows.before) for life in modes]
    before = [
        state._replace(cumulative_hazard=xp.where(rows.opened, state.cumulative_hazard, 0.0))
        for state in before
    ]
    term = log_failure_between(xp, before, [life(rows.at) for life in modes])
    return term if rows.nodes is None else term + _log_cause_share(xp, system, modes, rows)


def entry_terms(xp: Ops, system: System, modes: list[Life], rows: Rows, mix: Mix) -> Array:
    """Return the log-probability of each entry of `rows`, its stress taken as known."""
    if rows.by_density:
        return modes[0].log_density(rows.at)
    if rows.before is not None:
        return _between(xp, system, modes, rows)
    return _seen(xp, [life(rows.at) for life in modes], rows, mix)


def row_terms(
    xp: Ops, system: System, coef: Array, blocks: tuple[Rows, ...], mix: Mix | None = None
) -> list[Array]:
    """Return the log-probability of each row, block by block, before its weight."""
    modes = lives(xp, system, coef)
    mix = mix or xp.logaddexp
    result = []
    for rows in blocks:
        term = entry_terms(xp, system, modes, rows, mix)
        if rows.levels > 1:
            joint = xp.fold(term, rows.levels) + system.log_weights(xp, coef)[..., None, :]
            add = xp.logaddexp if rows.cause is None else mix
            term = reduce(add, [joint[..., level] for level in range(rows.levels)])
        result.append(term)
    return result


def conditional_by_lot(
    xp: Ops, system: System, coef: Array, blocks: tuple[Rows, ...]
) -> Conditional:
    """Return the lots' log-likelihoods as a function of their standard scores."""
    lots = system.lots
    assert lots is not None
    given = system._replace(lots=lots._replace(given=True))
    sd = xp.exp(lots.log_sd(coef))

    def conditional(z: Array) -> Array:
        whole = xp.join([coef[..., None, :] + 0.0 * z[..., 0][..., None], sd[..., None, None] * z])
        whole, like = (x.reshape((-1, x.shape[-1])) for x in (whole, z))
        total: Array = sum(
            xp.total(term * rows.weight, xp.take(lots.cell, rows.at.cell[:: rows.levels]), like)
            for term, rows in zip(row_terms(xp, given, whole, blocks), blocks, strict=True)
        )
        return total.reshape(tuple(z.shape[i] for i in range(z.ndim)))

    return conditional


def recording_blocks(blocks: tuple[Rows, ...]) -> tuple[Rows, ...]:
    """Return the blocks whose sum is the log-probability of being on record."""
    return tuple(rows._replace(weight=-rows.weight) for rows in blocks if rows.cause is None)


def informing_blocks(system: System, blocks: tuple[Rows, ...]) -> tuple[Rows, ...]:
    """Return the blocks that multiply the normal density in the posterior of a lot's effect.

    If whole lots are truncated, being on record is evidence of the effect, and is not divided out.
    """
    assert system.lots is not None
    if system.lots.recording is None:
        return blocks
    return tuple(rows for rows in blocks if rows.cause is not None)


def log_on_record(xp: Ops, system: System, coef: Array, recording: tuple[Rows, ...]) -> Array:
    """Return the log-probability that a new lot like each is on record, from `recording_blocks`."""
    assert system.lots is not None
    assert system.lots.recording is not None
    conditional = conditional_by_lot(xp, system, coef, recording)
    return integrated(xp, system.lots.recording, conditional, xp.exp(system.lots.log_sd(coef)))


def lot_terms(xp: Ops, system: System, coef: Array, blocks: tuple[Rows, ...]) -> Array:
    """Return each lot's log-likelihood, with its effect integrated out.

    With P and R the products over a lot's units of the chances of what was seen and of being on
    record, that is log E[P/R] if units are truncated, and log(E[P]/E[R]) if whole lots are.
    """
    lots = system.lots
    assert lots is not None
    conditional = conditional_by_lot(xp, system, coef, informing_blocks(system, blocks))
    terms = integrated(xp, lots, conditional, xp.exp(lots.log_sd(coef)))
    if lots.recording is None:
        return terms
    return terms - log_on_record(xp, system, coef, recording_blocks(blocks))


def log_likelihood(
    xp: Ops, system: System, coef: Array, blocks: tuple[Rows, ...], mix: Mix | None = None
) -> Array:
    """Return the log-likelihood of all rows."""
    if system.lots is not None:
        return lot_terms(xp, system, coef, blocks).sum(axis=-1)
    terms = row_terms(xp, system, coef, blocks, mix)
    return sum((term * rows.weight).sum(axis=-1) for term, rows in zip(terms, blocks, strict=True))
