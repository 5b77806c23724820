"""Kannan and Kundu's least squares: the cumulative hazard against its Kaplan-Meier estimate.

Each unit adds one squared difference. A failure is set against -log of the Kaplan-Meier
curve just before it, ties being ranked in order, and a survivor against the curve at its
time. Under Type I censoring that is the paper's (17)-(19). Each group of like units, and
each failure mode, has a curve of its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_crm.classical.estimate import UNBOUNDED_SD, Estimate, slopes
from bayes_crm.classical.mle import boundary_warning, errors
from bayes_crm.classical.search import check_identifiable, limits, starts
from bayes_crm.engine.ops import NUMPY
from bayes_crm.errors import FitError, ModelError
from bayes_crm.lifetime.likelihood import Rows, row_terms
from bayes_crm.likelihood import data_warnings
from bayes_crm.likelihood.binding import Likelihood

_SMALLEST_GROUP = 3


class _Curve(NamedTuple):
    """One group's units in order of time, for one mode."""

    mode: int
    rows: Rows
    target: np.ndarray
    variance: np.ndarray  # what each unit's failure adds to the variance of the later targets
    origin: Rows | None  # the first entry, on which the estimate is conditional


def _refuse(what: str) -> ModelError:
    return ModelError(
        f"least_squares does not support {what}. Use model.mle(data) or model.sample(data)."
    )


def _curves(likelihood: Likelihood) -> list[_Curve]:
    units = likelihood.sample.select(likelihood.sample.units())
    population = likelihood.population
    units = units.select(units.time > units.entry)
    if units.inspected.any():
        raise _refuse("interval censoring: it needs exact failure times for Kaplan-Meier")
    if units.truncated.any():
        raise _refuse("right truncation, under which the Kaplan-Meier curve is biased")
    if likelihood.spec.competing and (
        likelihood.spec.latent or np.any(units.cause[units.event] < 0)
    ):
        raise _refuse("competing=True together with latent= or with failures of unknown cause")
    groups = np.unique(units.pattern)
    if len(units.time) < _SMALLEST_GROUP * len(groups):
        raise _refuse("continuous covariates: it needs a Kaplan-Meier curve for each set of values")
    curves = []
    for pattern in groups:
        members = units.select(units.pattern == pattern)
        levels = len(likelihood.layout.levels) if population.level[pattern] >= 0 else 1

        def rows(time: np.ndarray, pattern: int = pattern, levels: int = levels) -> Rows:
            run = np.tile(pattern + np.arange(levels), len(time))
            points = population.locate(run, np.repeat(time, levels))
            return Rows(levels, np.ones(len(time)), points, None)

        for mode in range(len(population.system.modes)):
            ranked = members.select(np.lexsort([members.cause != mode, members.time]))
            at_risk = np.searchsorted(np.sort(ranked.entry), ranked.time) - np.arange(
                len(ranked.time)
            )
            failed = (ranked.cause == mode)[:-1]
            if np.any(failed & (at_risk[:-1] == 1)):
                raise FitError(
                    "The Kaplan-Meier curve falls to 0 before the last unit has entered, so "
                    "least squares has no curve to fit. Use model.mle(data)."
                )
            left = np.maximum(at_risk[:-1] - 1, 1)
            target = np.append(0.0, np.cumsum(failed * np.log1p(1 / left)))
            origin = rows(ranked.entry.min(keepdims=True)) if ranked.entry.min() > 0 else None
            curves.append(
                _Curve(mode, rows(ranked.time), target, failed / (left * (left + 1)), origin)
            )
    return curves


def _fitted(likelihood: Likelihood, curves: list[_Curve]) -> Callable[[np.ndarray], np.ndarray]:
    reparameterization = likelihood.coordinates.reparameterization
    system = likelihood.coordinates.system

    def fitted(working: np.ndarray) -> np.ndarray:
        parts = []
        with np.errstate(all="ignore"):
            coef = reparameterization.standardised(NUMPY, working)
            for curve in curves:
                alone = system._replace(modes=system.modes[curve.mode : curve.mode + 1])
                blocks = (curve.rows, curve.origin) if curve.origin else (curve.rows,)
                logs = row_terms(NUMPY, alone, coef, blocks)
                cumulative_hazard = sum(logs[1:]) - logs[0]
                parts.append(np.broadcast_to(cumulative_hazard, (len(working), len(curve.target))))
        return np.minimum(np.nan_to_num(np.hstack(parts), nan=1e50), 1e50)

    return fitted


def least_squares(likelihood: Likelihood) -> Estimate:
    """Return the least squares estimate, with sandwich errors from Greenwood's covariance."""
    from scipy.optimize import least_squares as solve

    curves = _curves(likelihood)
    layout = likelihood.layout
    coordinates = likelihood.coordinates
    if not likelihood.sample.event.any():
        raise FitError("No unit failed, so least squares has no curve to fit. Use model.mle(data).")
    check_identifiable(likelihood)
    fitted = _fitted(likelihood, curves)
    target = np.concatenate([c.target for c in curves])
    kinked = ~layout.smooth
    identity = np.eye(layout.size)
    box = limits(likelihood)
    low = np.where(kinked, coordinates.lag_box[0], np.maximum(box[0], coordinates.start - 25))
    high = np.where(kinked, coordinates.lag_box[1], np.minimum(box[1], coordinates.start + 200))
    low[coordinates.where("slope")] = -np.inf
    shares = np.linspace(0.02, 0.98, 9) if kinked.any() else [1.0]
    grid = [coordinates.lags_at(share) @ identity[kinked] for share in shares]
    runs = [
        solve(
            lambda working: fitted(working[None])[0] - target,
            np.where(kinked, value, start),
            lambda working: slopes(fitted, working, identity)[1].T,
            bounds=(low, high),
            method="trf",
            ftol=1e-13,
            xtol=1e-12,
            gtol=1e-11,
        )
        for start in starts(likelihood)
        for value in grid
    ]
    run = min(runs, key=lambda run: run.cost)
    sizes, vectors = np.linalg.eigh(run.jac.T @ run.jac)
    flat = sizes < 1e-7 + 1e-12 * sizes.max()
    influence = run.jac @ vectors[:, ~flat] / sizes[~flat]
    covariance = np.zeros((np.sum(~flat),) * 2)
    done = 0
    for curve in curves:
        later = influence[done : done + len(curve.target)][::-1].cumsum(axis=0)[::-1][1:]
        covariance += (later.T * curve.variance) @ later
        done += len(curve.target)
    variances, turn = np.linalg.eigh(covariance)
    directions = np.vstack([(vectors[:, ~flat] @ turn).T, vectors[:, flat].T])
    spread = np.append(np.sqrt(np.abs(variances)), np.full(flat.sum(), UNBOUNDED_SD))
    coef, axes = slopes(
        lambda w: coordinates.reparameterization.coefficients(NUMPY, w), run.x, directions
    )
    se, unbounded = errors(likelihood, coef, axes, spread)
    unbounded[: layout.size] |= (np.minimum(run.x - low, high - run.x) < 1e-6) & ~coordinates.where(
        "weight"
    )
    se[unbounded] = np.nan
    names = [name for name, flag in zip(layout.names, unbounded, strict=True) if flag]
    notes = boundary_warning(likelihood, names, layout.natural(layout.linked(coef)))
    if run.status == 0 and not names:
        notes.append("The least squares search stopped before it converged. Use model.mle(data).")
    return Estimate(
        method="least_squares",
        coef=coef,
        loglik=likelihood.loglik(coef),
        se=se,
        axes=axes,
        spread=spread,
        profiles=(),
        at_boundary=tuple(names),
        warnings=tuple(notes + data_warnings.plateau(likelihood, coef)),
        trace=np.array([2 * run.cost]),
    )
