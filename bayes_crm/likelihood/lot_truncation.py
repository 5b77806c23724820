"""Whether truncated data with lots can have lost whole lots."""

import numpy as np

from bayes_crm.errors import DataError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.patterns import distinct
from bayes_crm.likelihood.rows import Sample


def _continuing(sample: Sample, entered_in: np.ndarray, ended_in: np.ndarray) -> int:
    """Return how many units enter just when another ends, given the lot of each for either role."""
    # Single precision, so that times that were added up in different ways still agree.
    times = np.append(sample.entry, sample.time).astype(np.float32)
    first, moment = distinct(np.append(entered_in, ended_in), times)
    entering, ending = (np.bincount(m, sample.count, len(first)) for m in np.split(moment, 2))
    return int(np.minimum(entering, ending).sum())


def _overlap(sample: Sample, lot: np.ndarray) -> bool:
    """Tell whether any lot has two units at risk at one age."""
    order = np.lexsort([sample.entry, lot])
    early = sample.entry[order[1:]] < sample.time[order[:-1]] * (1 - 1e-6)
    return bool(np.any(sample.count > 1) or np.any(early & (np.diff(lot[order]) == 0)))


def rows_are_successive(likelihood: Likelihood) -> bool:
    """Tell whether most late entries continue an earlier row of their lot, as recurrences do."""
    assert likelihood.patterns.lot is not None
    sample = likelihood.sample.select(likelihood.sample.time > likelihood.sample.entry)
    lot = likelihood.patterns.lot[sample.pattern]
    lots = len(likelihood.layout.lots)
    late = sample.entry > 0
    # A lot's first row has nothing to continue.
    could = sample.count[late].sum() - len(np.setdiff1d(lot[late], lot[~late]))
    continuing = _continuing(sample, lot, lot)
    if _overlap(sample, lot):  # rounded times agree by chance, as often as with another lot's
        continuing -= _continuing(sample, lot, (lot + 1) % lots)
    return bool(continuing > could / 2)


def check_whole_lots(likelihood: Likelihood) -> None:
    """Refuse truncation='lot' for rows that are not separate units."""
    if likelihood.spec.truncation == "lot" and rows_are_successive(likelihood):
        raise DataError(
            "truncation='lot' takes each row as a separate unit, but most late entries are at the "
            "time when another row of the same lot ends. For recurrent events, use "
            "truncation='unit'. For start-stop rows, join each unit's with read(…, serial=)."
        )
