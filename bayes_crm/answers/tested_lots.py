"""What a fit says of the lots that were tested."""

import numpy as np
import pandas as pd

from bayes_crm.answers.record import FitRecord
from bayes_crm.errors import ModelError
from bayes_crm.intervals.dispatch import method_for
from bayes_crm.intervals.effect_errors import of_one_lot_each
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.measures import Measure


def effects_table(record: FitRecord, interval: Interval) -> pd.DataFrame:
    """Return each lot's units, failures and effect."""
    layout = record.layout
    sample = record.likelihood.sample
    lot = record.likelihood.patterns.lot
    if lot is None or record.spec.lot is None:
        raise ModelError(
            "This model has no lots. Add them to a formula, as in scale='log(volts) + (1|lot)'."
        )
    method = method_for(record.with_effects(), interval)
    measure = Measure(
        len(layout.lots),
        lambda run: lambda coef: coef[:, layout.size :][:, run],
        np.positive,
        overhead=0,
        cost=1,
        effect_errors=of_one_lot_each,
    )
    counts = {"units": sample.count, "failures": sample.count * sample.event}
    columns = {name: np.bincount(lot[sample.pattern], x).astype(int) for name, x in counts.items()}
    columns |= dict(zip(("estimate", "lower", "upper"), method.limits(measure), strict=True))
    return pd.DataFrame(columns, index=pd.Index(layout.lots, name=record.spec.lot.column))
