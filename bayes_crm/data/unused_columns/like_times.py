"""Tell from its values whether a column holds times that belong in the likelihood.

`hinted` says that the column's name points the same way, so that values need only be possible.
"""

import math

import numpy as np

from bayes_crm.data.unused_columns.like_counts import is_numbering
from bayes_crm.data.unused_columns.row_sample import RowSample, among, distinct_spans, tile


def like_inspections(rows: RowSample, starts: np.ndarray, ends: np.ndarray) -> bool:
    """Tell whether failures lie between inspections that the rows share, or of one spacing."""
    if (starts > ends).any() or (starts < 0).any():
        return False
    known = rows.failed & (starts < ends)
    if known.sum() < 0.3 * rows.failed.sum():
        return False
    # An empty start is a failure before the first inspection.
    first = rows.failed & np.isnan(starts) & (ends <= ends[known].min(initial=np.inf))
    starts = np.where(first, 0.0, starts)
    starts = starts[known | first]
    ends = ends[known | first]
    spans = distinct_spans(starts, ends)
    if len(spans) < 2:
        return False
    if tile(starts, ends) and (len(spans) > 2 or (starts.min() == 0 and starts.max() > 1)):
        return True
    widths = spans.imag - spans.real
    if len(spans) > 2 and np.ptp(widths) <= 1e-9 * widths[0]:
        return True
    # Groups may each have their own inspections. On a coarse clock any small number is a time.
    later = spans[spans.real > 0]
    return bool(
        len(later) >= 3
        and among(later.real, spans.imag).mean() >= 0.7
        and len(np.unique(later.real)) >= 3
        and np.median(later.real / later.imag) >= 0.3
        and _log_chance_of_order(starts, ends) < math.log(0.02)
        and (rows.occupancy < 0.3 or (len(spans) <= len(starts) / 2 and not is_numbering(starts)))
    )


def like_starts(rows: RowSample, values: np.ndarray, hinted: bool) -> bool:
    """Tell whether values keep below each row's time, though they are on the times' scale."""
    if (values > rows.time).any() or (values < 0).any():
        return False
    known = (values > 0) & ((values < rows.time) | ~rows.failed)
    if not (known & (values < rows.time)).any():
        return False
    starts = values[known]
    ends = rows.time[known]
    # Some units watched from new, and the others each from an age of its own.
    mixed = (values == 0).sum() >= 2 and len(np.unique(starts)) >= max(5, 0.8 * len(starts))
    if mixed and np.median(starts / ends) >= 0.15 and (starts.max() > 10 or (starts % 1).any()):
        return True
    return hinted or _bound_each_other(starts, ends, starts)


def like_ends(rows: RowSample, values: np.ndarray) -> bool:
    """Tell whether values keep above each row's time, though they are on the times' scale."""
    known = values > rows.time
    if (values < rows.time).any() or not known.any():
        return False
    return _bound_each_other(rows.time[known], values[known], values[known])


def like_limit(rows: RowSample, values: np.ndarray, hinted: bool) -> bool:
    """Tell whether one value lies just above the last failure, as if it had cut the rest off."""
    if not rows.all_failed or not (values >= rows.time).all() or (values == rows.time).all():
        return False
    if hinted:
        return True
    times = rows.failure_times
    if len(times) < 3 or np.ptp(values) > 0:
        return False
    # Had it cut nothing off, the gap below it would be unlike those between the last failures.
    last = times[-6:]
    gap = values[0] - times[-1]
    return bool(gap <= 0.4 * times[-1] and gap <= 4 * np.diff(last).mean())


def like_second_list(rows: RowSample, values: np.ndarray, hinted: bool) -> bool:
    """Tell whether values are a list of their own, set beside a list of failure times."""
    known = ~np.isnan(values)
    listed = values[known]
    if not rows.all_failed or listed.min() <= 0:
        return False
    last = rows.time.max()
    if hinted:
        return bool(listed.max() >= rows.time.min())
    if rows.size < 3 or not 0.7 * last <= listed.max() <= 3 * last:
        return False
    if len(listed) > 2 and is_numbering(listed):
        return False
    if not known.all():  # a shorter list leaves its last cells empty
        return bool(known[: len(listed)].all())
    # Both lists are sorted, whereas a stress falls as life grows and a serial number barely moves.
    steps = np.diff(listed)
    return bool(
        rows.in_time_order
        and (steps >= 0).all()
        and listed[-1] >= 1.2 * listed[0]
        and np.ptp(steps) > 0
        and not _rescales(rows.time, listed)
    )


def _bound_each_other(lower: np.ndarray, upper: np.ndarray, candidate: np.ndarray) -> bool:
    if len(lower) < 3 or _log_chance_of_order(lower, upper) > math.log(0.01):
        return False
    if np.median(lower / upper) < 0.15 or is_numbering(candidate):
        return False
    # Row numbers, ranks and the logarithm of the time all rise with it, and so keep to one side.
    order = np.lexsort((upper, lower))
    return bool((np.diff(upper[order]) < 0).any()) and not _rescales(lower, upper)


def _rescales(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two columns are the same times in different units."""
    ratio = first / second
    return bool(np.ptp(ratio) <= 0.02 * ratio.max())


def _log_chance_of_order(lower: np.ndarray, upper: np.ndarray) -> float:
    """Return the log of the share of all pairings in which no lower value exceeds its upper."""
    size = len(lower)
    placed = np.arange(size)
    room = size - np.searchsorted(np.sort(upper), np.sort(lower)[::-1]) - placed
    return float(np.log(room / (size - placed)).sum())
