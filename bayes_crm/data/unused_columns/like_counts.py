"""Tell from its values whether a column holds numbers of units.

Each test asks how rarely an honest covariate would show the same pattern. `hinted` says that the
column's name points the same way, so that values need only be possible.
"""

import math

import numpy as np

from bayes_crm.data.unused_columns.row_sample import RowSample


def are_whole(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values <= 1e11) & (values == np.floor(values))).all())


def is_numbering(values: np.ndarray) -> bool:
    """Tell whether values number the rows, or lots that follow each other, in steps of one."""
    levels = np.unique(values)
    if len(levels) < 2 or (np.diff(levels) != 1).any():
        return False
    return len(levels) in (len(values), np.count_nonzero(np.diff(values)) + 1)


def like_counts(rows: RowSample, name: str, values: np.ndarray, hinted: bool, grid: bool) -> bool:
    """Tell whether whole numbers could be the units in each row. `grid`: rows are intervals."""
    if values.max() < 2:
        return False
    if hinted:
        return values.min() >= 1 or rows.could_be_grouped(name)
    if values.max() < 3 or rows.size < 3:
        return False
    if _ones_but_for_survivors(rows, values):
        return True
    if is_numbering(values):
        return False
    return (
        _survivors_stand_out(rows, values)
        or _like_ties(rows, values)
        or ((grid or rows.at_readouts) and _irregular(rows, values))
    ) and rows.could_be_grouped(name)


def _ones_but_for_survivors(rows: RowSample, values: np.ndarray) -> bool:
    failures = values[rows.failed]
    return bool((failures == 1).all() and values.min() >= 1) and (
        len(failures) * math.log(values.max()) > math.log(300)
    )


def _survivors_stand_out(rows: RowSample, values: np.ndarray) -> bool:
    failures = values[rows.failed]
    survivors = values[~rows.failed]
    if not len(failures) or not len(survivors) or survivors.max() <= failures.max():
        return False
    if failures.min() == 0 and not rows.at_readouts:
        return False
    if failures.min() > 2 and survivors.max() < 8 * failures.max():
        return False
    # With many rows of survivors, one of them holds the largest value of any skewed covariate.
    if len(survivors) > 3 and np.median(survivors) <= np.median(failures):
        return False
    if len(survivors) > 3 and survivors.max() < 3 * failures.max():
        return False
    # The chance that values spread evenly up to the largest would be so low for every failure.
    return len(failures) * math.log(max(failures.max(), 1) / survivors.max()) < math.log(0.004)


def _like_ties(rows: RowSample, values: np.ndarray) -> bool:
    """Tell whether values are mostly 1, with no more ties than rounded times would have."""
    failures = values[rows.failed]
    ones = int((failures == 1).sum())
    if values.min() < 1 or ones < 0.35 * len(failures) or ones == len(failures):
        return False
    if rows.occupancy < 0.25 * (1 - ones / len(failures)):
        return False
    return _chance_of_at_least(ones, len(failures), 1 / values.max()) < 0.003


def _irregular(rows: RowSample, values: np.ndarray) -> bool:
    """Tell whether values vary as numbers of failures do, unlike settings, years or ages."""
    levels = np.unique(values)
    if len(levels) < min(max(3, rows.size / 2), 8) or (values[rows.failed] % 5 == 0).all():
        return False
    if (np.diff(levels, 2) == 0).all() and rows.size < 8:
        return False
    # A few units may fall into different intervals by chance, and then have a score or an age.
    if rows.size < 8:
        return levels[-1] > 10 and levels[-1] >= (4 if levels[-1] < 100 else 1.6) * levels[0]
    return bool(levels[-1] >= 2 * levels[0])


def like_withdrawals(rows: RowSample, values: np.ndarray, hinted: bool) -> bool:
    """Tell whether whole numbers could be the survivors taken off test at each failure."""
    top = values.max()
    zeros = int((values == 0).sum())
    if hinted:
        return bool(top > 0)
    if not (rows.all_failed and rows.in_time_order and top >= 2 and zeros and rows.size <= 300):
        return False
    if zeros == rows.size - 1 >= 2 and top in (values[0], values[-1]):
        return True
    levels = np.unique(values)
    # Zeros are also common in a score, in a tally of repairs, and in a dose with controls.
    share = max(1 / (top + 1), math.exp(-values.mean()))
    if (levels % 5 == 0).all() and rows.size >= 2 * len(levels):
        share = max(share, 1 / len(levels))
    chance = _chance_of_at_least(zeros, rows.size, share)
    if zeros < 0.3 * rows.size or len(rows.failure_times) < 0.8 * rows.size:
        return False
    # The test ends by withdrawing all that are left.
    ends_high = values[-1] == top and (values == top).sum() == 1
    return chance / rows.size < 0.022 if ends_high else chance < 0.002


def like_on_test(rows: RowSample, values: np.ndarray, failures: np.ndarray) -> bool:
    """Tell whether whole numbers fall from each readout to the next by the numbers failed."""
    if rows.size < 3 or values.min() < 1 or (failures > values).any():
        return False
    if len(np.unique(rows.time)) == rows.size:
        order = np.argsort(rows.time)
        values = values[order]
        failures = failures[order]
        follows = np.ones(rows.size - 1, bool)
    else:  # several tests, one below the other
        follows = np.diff(rows.time) > 0
    drops = -np.diff(values)[follows]
    if len(drops) < max(2, rows.size / 2) or not drops.any():
        return False
    # Units are counted either before or after the readout's failures are taken out.
    for lost in (failures[:-1][follows], failures[1:][follows]):
        if (drops < lost).any() or not lost.any():
            continue
        if (drops == lost).all() and (lost != 1).any() and (len(drops) > 2 or rows.at_readouts):
            return True
        # A countdown of the rows, or a stress that shortens life, falls too.
        if rows.at_readouts and values.min() > 1 and (drops == lost).mean() >= 0.3:
            return True
    return False


def _chance_of_at_least(hits: int, tries: int, share: float) -> float:
    if hits <= tries * share:
        return 1.0
    k = np.arange(1, tries + 1)
    ways = np.cumsum(np.log((tries - k + 1) / k))
    logs = ways + k * math.log(share) + (tries - k) * math.log1p(-share)
    return float(np.exp(np.maximum(logs[hits - 1 :], -700)).sum())
