"""The arguments `earlier` and `earlier_weight`, as the tests that a posterior borrows from."""

import os
from pathlib import Path

from bayes_crm.answers.record import FitRecord
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.earlier.description import (
    EarlierTest,
    checked_weight,
    from_table,
    steps_of,
)
from bayes_crm.likelihood.earlier.pooling import in_the_earlier_test
from bayes_crm.spec.description import Spec

_HDF5 = b"\x89HDF"


def is_saved_fit(source: object) -> bool:
    """Tell whether something is the path of a file in the format of saved fits."""
    if not isinstance(source, str | os.PathLike):
        return False
    try:
        path = Path(source).expanduser()
        if not path.is_file():  # a pipe could be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5)) == _HDF5
    except (OSError, ValueError):  # `read` will say what is wrong
        return False


def earlier_tests(
    spec: Spec, source: FitRecord | EarlierTest | Source | None, weight: float | None
) -> tuple[EarlierTest, ...]:
    """Return the tests with a weight above 0. A fit brings those that it borrowed from, too."""
    if source is None:
        if weight is not None:
            raise ModelError("earlier_weight needs an earlier test. Add earlier=, or leave it out.")
        return ()
    weight = checked_weight(1.0 if weight is None else weight)
    if isinstance(source, FitRecord):
        tests = [EarlierTest(source.frame, steps_of(source.spec)), *source.earlier]
    elif isinstance(source, EarlierTest):
        tests = [source]
    else:
        with in_the_earlier_test():
            frame = read(source)
        tests = [from_table(spec, frame)]
    return tuple(test._replace(weight=weight * test.weight) for test in tests if weight)
