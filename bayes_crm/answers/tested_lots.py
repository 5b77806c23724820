"""What a fit says of the lots that were tested."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayes_crm.answers.intervals import Interval, measure_limits, settle
from bayes_crm.answers.record import FitRecord
from bayes_crm.bayes.lot_effects import draw_effects, peak_effects
from bayes_crm.classical.estimate import Estimate, slopes
from bayes_crm.errors import ModelError
from bayes_crm.intervals.measures import Measure
from bayes_crm.likelihood.binding import Likelihood

_done = WeakKeyDictionary[FitRecord, FitRecord]()


def _extended(likelihood: Likelihood, estimate: Estimate) -> Estimate:
    """Add the likeliest effects, which move with the estimate and have errors of their own."""

    def extend(coef: np.ndarray) -> np.ndarray:
        return np.hstack([coef, peak_effects(likelihood, coef)[0]])

    coef, axes = slopes(extend, estimate.coef, estimate.axes)
    spread = peak_effects(likelihood, estimate.coef[None])[1][0]
    return estimate._replace(
        coef=coef,
        axes=np.vstack([axes, np.eye(len(coef))[len(estimate.coef) :]]),
        spread=np.append(estimate.spread, spread),
        profiles=tuple(each._replace(coef=extend(each.coef)) for each in estimate.profiles),
    )


def with_effects(record: FitRecord) -> FitRecord:
    """Return a fit whose coefficients are followed by its lots' effects, if it has lots."""
    if record.spec.lot is None or record.has_effects:
        return record
    if record not in _done:
        if record.method == "bayes":
            sampled = record.posterior
            coef = draw_effects(record.likelihood, record.draws, sampled.seed)
            found = FitRecord(
                record.frame,
                record.likelihood,
                sampled._replace(coef=coef.reshape(*sampled.coef.shape[:2], -1)),
            )
        else:
            found = FitRecord(
                record.frame, record.likelihood, _extended(record.likelihood, record.estimate)
            )
        _done[record] = found
    return _done[record]


def of_own_lots(record: FitRecord, interval: Interval) -> tuple[FitRecord, Interval]:
    """Return the fit and the settled interval with which to speak of units in their own lots."""
    interval = settle(interval, record.method)
    if record.spec.lot is None or record.method == "bayes":
        return with_effects(record), interval
    if interval.method == "likelihood":
        raise ModelError(
            "A tested lot's effect is no parameter of the likelihood, so its bounds are Wald's. "
            "Leave out interval=, or use model.sample(data)."
        )
    return with_effects(record), interval._replace(method="wald")


def effects_table(record: FitRecord, interval: Interval) -> pd.DataFrame:
    """Return each lot's units, failures and effect."""
    layout, sample, lot = record.layout, record.likelihood.sample, record.likelihood.patterns.lot
    if lot is None or record.spec.lot is None:
        raise ModelError(
            "This model has no lots. Add them to a formula, as in scale='log(volts) + (1|lot)'."
        )
    fit, interval = of_own_lots(record, interval)
    measure = Measure(
        len(layout.lots), lambda run: lambda coef: coef[:, layout.size :][:, run], lambda x: x, 0, 1
    )
    counts = {"units": sample.count, "failures": sample.count * sample.event}
    columns = {name: np.bincount(lot[sample.pattern], x).astype(int) for name, x in counts.items()}
    columns |= dict(
        zip(("estimate", "lower", "upper"), measure_limits(fit, measure, interval), strict=True)
    )
    return pd.DataFrame(columns, index=pd.Index(layout.lots, name=record.spec.lot.column))
