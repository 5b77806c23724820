"""Leave-one-out cross-validation with one term for each unit, a few units at a time."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from bayes_crm._support import compat
from bayes_crm._support.console import printable_repr
from bayes_crm._support.progress import progress
from bayes_crm.answers.record import FitRecord
from bayes_crm.bayes.sample import PosteriorDraws
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct

_HELD = 2_000_000  # draws × rows


@dataclass(frozen=True, eq=False)
class Loo:
    """The result of leave-one-out cross-validation.

    Attributes
    ----------
    elpd, se : float
        The expected log predictive density, summed over units (larger is better), and its
        standard error.
    p : float
        The effective number of parameters.
    warnings : tuple of str
        Why the estimate may be unreliable.
    """

    elpd: float
    se: float
    p: float
    warnings: tuple[str, ...]
    row_scores: np.ndarray
    row_pareto_k: np.ndarray
    row_counts: np.ndarray
    within_lots: bool = False

    @property
    def elpd_i(self) -> np.ndarray:
        """Each unit's term, in the order of the rows; a row with a count is repeated."""
        return np.repeat(self.row_scores, self.row_counts)

    @property
    def pareto_k(self) -> np.ndarray:
        """Each unit's Pareto k. Above 0.7, its term is unreliable."""
        return np.repeat(self.row_pareto_k, self.row_counts)

    __str__ = printable_repr

    def __repr__(self) -> str:
        line = f"elpd {self.elpd:.2f} (SE {self.se:.2f}), p {self.p:.2f}"
        if self.within_lots:
            line += ". Each unit is left out alone, and the rest of its lot stays."
        return "\n".join([f"LOO over {self.row_counts.sum():,} units: {line}", *self.warnings])


_done = WeakKeyDictionary[FitRecord, Loo]()


def total_error(terms: np.ndarray, count: np.ndarray) -> float:
    """Return the standard error of a sum over units."""
    return float(np.sqrt(count @ (terms - np.average(terms, weights=count)) ** 2))


def leave_one_out(record: FitRecord) -> Loo:
    """Return a posterior's PSIS-LOO, which is worked out once."""
    if record not in _done:
        _done[record] = _psis(record.likelihood, record.with_effects().posterior)
    return _done[record]


def _psis(likelihood: Likelihood, sampled: PosteriorDraws) -> Loo:
    """Equal units share one calculation."""
    sample = likelihood.sample
    shape = sampled.coef.shape
    coef = sampled.coef.reshape(-1, shape[-1])
    outcomes = sample.time, sample.event, sample.lower, sample.entry, sample.cause, sample.limit
    first, group = distinct(sample.pattern, *outcomes)
    efficiency = float(np.clip(np.nan_to_num(sampled.mixing[:, 0]).mean() / len(coef), 0.01, 1.0))
    found = np.zeros((3, len(first)))
    width = max(1, _HELD // len(coef))
    with progress("Leave-one-out", len(first)) as bar:
        for run in (slice(i, i + width) for i in range(0, len(first), width)):
            terms = likelihood.part(first[run]).pointwise(coef)
            fitted = np.logaddexp.reduce(terms, axis=0) - np.log(len(coef))
            # A term that no draw moves needs no smoothing, and has no tail to fit.
            moving = np.ptp(terms, axis=0) > 1e-9
            scores = fitted.copy()
            tails = 0 * fitted
            if moving.any():
                chains = terms[:, moving].reshape(*shape[:2], -1)
                scores[moving], tails[moving] = compat.leave_one_out(chains, efficiency)
            found[:, run] = scores, tails, fitted
            bar.update(len(fitted))
    scores, tails, fitted = found[:, group]
    count = sample.count
    limit = min(0.7, 1 - 1 / np.log10(max(len(coef), 11)))
    unreliable = int(count[~(tails <= limit)].sum())
    note = (
        f"LOO is unreliable for {unreliable:,} of {likelihood.units:,} units (Pareto k above "
        f"{limit:.2g}): each is too influential for importance sampling. Treat small differences "
        "in elpd as ties, and look at those units in pareto_k."
    )
    elpd = float(count @ scores)
    return Loo(
        elpd,
        total_error(scores, count),
        float(count @ fitted) - elpd,
        (note,) if unreliable else (),
        scores,
        tails,
        count,
        likelihood.spec.lot is not None,
    )
