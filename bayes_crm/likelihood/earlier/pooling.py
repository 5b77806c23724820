"""Binding a model to new data and to earlier tests at once.

The posterior is prior × Π L(earlier)^weight × L(new). Units are independent, so that is the
posterior of the pooled units, with each earlier one counted `weight` times.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from bayes_crm.data.time_unit import unit_of
from bayes_crm.errors import DataError, ModelError
from bayes_crm.likelihood.binding import Borrowing, Likelihood, occupied
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.earlier.schedules import earlier_units, new_units, together
from bayes_crm.likelihood.patterns import UnitStresses
from bayes_crm.spec.description import Spec, check_schedules
from bayes_crm.spec.labels import find, label
from bayes_crm.spec.schedule import check_time_unit

_OUTCOME_DEFAULTS = {"count": 1, "entry": 0.0, "last_ok": np.nan, "right_truncation": np.nan}


@contextmanager
def in_the_earlier_test() -> Iterator[None]:
    """Say which of the two tests an error is about."""
    try:
        yield
    except (DataError, ModelError) as error:
        raise type(error)(f"In the earlier test: {error}") from None


def _check_time(test: EarlierTest, unit: str | None) -> None:
    own = unit_of(test.frame)
    if unit and own and own != unit:
        raise DataError(
            f"Its times are in {own}, but those of the new data are in {unit}. Convert its times "
            f"and its schedule to {unit}."
        )
    for schedule in check_schedules(test.steps).values():
        check_time_unit(schedule, own or unit)
    if not np.any((test.frame["time"] > test.frame.get("entry", 0)) & (test.counts > 0)):
        raise DataError("No unit spent any time on test. Check the time and entry columns.")


def _with_causes(spec: Spec, frame: pd.DataFrame) -> pd.DataFrame:
    """Return data with a column of causes, which a test with no failures may lack."""
    if not spec.competing or "cause" in frame:
        return frame
    if frame["event"].any():
        raise DataError(
            "competing=True needs a 'cause' column that says how each unit failed. Add one, or "
            "name yours with read(…, cause=)."
        )
    return frame.assign(cause=None)


def _in_order(name: str, values: np.ndarray, frames: Sequence[pd.DataFrame]) -> object:
    """Return a pooled covariate, with any order that the tests gave its categories."""
    types = [frame[find(name, frame.columns)].dtype for frame in frames]
    stated = [v for t in types if isinstance(t, pd.CategoricalDtype) for v in t.categories]
    if not stated:
        return values
    order = dict.fromkeys([*map(label, stated), *sorted(set(values) - {None})])
    return pd.Categorical(values, list(order))


def _pooled_frame(spec: Spec, frames: Sequence[pd.DataFrame], units: UnitStresses) -> pd.DataFrame:
    defaults = {"time": None, "event": None, **_OUTCOME_DEFAULTS}
    defaults |= {"cause": None} if spec.competing else {}
    outcomes = {
        name: np.concatenate([np.broadcast_to(f.get(name, default), len(f)) for f in frames])
        for name, default in defaults.items()
    }
    covariates = {name: _in_order(name, values, frames) for name, values in units.columns.items()}
    return pd.DataFrame(covariates | outcomes)


def bind_with(spec: Spec, frame: pd.DataFrame, earlier: Sequence[EarlierTest]) -> Likelihood:
    """Return the likelihood of the new data, which holds the `pooled` one if it borrows.

    The terms, categories, failure modes and latent levels are those of all the tests.
    """
    if not earlier:
        return Likelihood.bind(spec, frame)
    if spec.lot is not None:
        raise ModelError(
            "earlier= does not support a model with lots, whose units are not independent. Put "
            f"both tests in one table, with other names for the earlier lots in "
            f"{spec.lot.column!r}: the model then allows for a difference between them."
        )
    frame = _with_causes(spec, frame)
    frames = [occupied(frame)]
    each = [new_units(spec, frames[0])]
    with in_the_earlier_test():
        for test in earlier:
            _check_time(test, unit_of(frame))
            frames.append(occupied(_with_causes(spec, test.frame)))
            each.append(earlier_units(spec, frames[-1], test.steps))
    units = together(spec, each)
    whole = Likelihood.bind(spec, _pooled_frame(spec, frames, units), units=units)
    source = np.repeat(np.arange(len(frames)), [len(rows) for rows in frames])
    weight = np.array([1.0, *(test.weight for test in earlier)])[source]
    pooled = whole.with_sample(whole.sample._replace(count=whole.sample.count * weight))
    pooled.power_prior = pooled.in_same_coordinates(pooled.sample.select(source > 0))
    parts = [pooled.in_same_coordinates(whole.sample.select(source == i)) for i in range(len(each))]
    likelihood = Likelihood.bind(spec, frame, pooled.layout)
    likelihood.borrowing = Borrowing(tuple(earlier), pooled, parts[0], tuple(parts[1:]))
    return likelihood
