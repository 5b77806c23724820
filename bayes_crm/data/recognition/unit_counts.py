"""Recognise columns that count units: failed, on test or withdrawn."""

import re

import numpy as np

from bayes_crm.data import names
from bayes_crm.data.recognition.guess import FAILURES, NUMBER, Guess
from bayes_crm.errors import DataError

_ON_TEST = rf"{NUMBER}(ontest|intest|undertest|tested|inspected)|sample(size|qty)|ss"
_AT_RISK = rf"{NUMBER}(at)?risk"
_WITHDRAWN = rf"({NUMBER}|survivors)(removed|removals?|withdrawn|withdrawals?)"
_COUNTED_OUT = rf"{NUMBER}(censored|suspended|suspensions)"


def recognise_readouts(guess: Guess) -> None:
    """Take the numbers failed, on test and withdrawn at each readout."""
    if "failures" in guess.roles:
        guess.take("on_test", guess.find(f"{_ON_TEST}|{_AT_RISK}"))
        guess.take("withdrawn", guess.find(f"{_WITHDRAWN}|{_COUNTED_OUT}"))
        return
    if "event" in guess.choices or False in map(guess.choices.get, ("failures", "on_test")):
        return
    name = guess.roles["event"] if guess.holds("event", FAILURES) else None
    if guess.lacks("event") or guess.holds("event", _COUNTED_OUT):
        name = guess.find(FAILURES)
    size = guess.roles.get("on_test") or guess.find(f"{_ON_TEST}|{_AT_RISK}")
    failures = guess.units(name)
    on_test = guess.units(size)
    if name is None or failures is None or not guess.lacks("count") or "time" not in guess.roles:
        return
    if "on_test" not in guess.choices:
        # With a row for each unit, there are no more units than rows.
        if (
            size is None
            or on_test is None
            or (failures.max() <= 1 and _may_be_a_row_per_unit(on_test))
        ):
            return
        # Numbers at risk go with exact times too, and a size that a failure leaves as it was
        # may be that of the specimen.
        stays = failures.max() <= 1 and failures[:-1][np.diff(on_test) == 0].any()
        if stays or re.fullmatch(_AT_RISK, names.stem(size)):
            raise DataError(
                f"Column {size!r} shows more units than there are rows. If {name!r} is the number "
                f"found failed at each readout, pass failures={name!r}, on_test={size!r}. If the "
                f"times are exact, pass event=True, count={name!r} and the survivors in "
                "withdrawn=. If each row is one unit, pass on_test=False."
            )
    guess.roles.pop("event", None)
    guess.take("failures", name)
    recognise_readouts(guess)


def _may_be_a_row_per_unit(on_test: np.ndarray) -> bool:
    return bool(on_test.max() <= len(on_test))


def recognise_withdrawals(guess: Guess) -> None:
    """Take the numbers of survivors withdrawn at exact failure times."""
    if guess.choices.get("event") is not True or not guess.lacks("withdrawn"):
        return
    name = guess.find(_WITHDRAWN)
    values = guess.units(name)
    if values is None or not values.any():
        return
    if values.max() == 1:
        raise DataError(
            f"If column {name!r} is the number of survivors withdrawn at each failure, pass "
            f"withdrawn={name!r}. If it marks units that did not fail, pass event={name!r}, "
            "failed=0. If it is neither, pass withdrawn=False."
        )
    guess.take("withdrawn", name)


def check_uncounted(guess: Guess) -> None:
    """Refuse to take the failures for all the units, beside a larger number on test."""
    if guess.choices.get("event") is not True or not guess.holds("count", FAILURES):
        return
    if "on_test" in guess.choices or "withdrawn" in guess.roles:
        return
    name = guess.roles["count"]
    size = guess.find(f"{_ON_TEST}|{_AT_RISK}")
    failures = guess.units(name)
    on_test = guess.units(size)
    if failures is not None and on_test is not None and on_test.max() > failures.sum():
        raise DataError(
            f"Column {size!r} shows more units than failed, so event=True would lose the "
            f"survivors. For readouts, pass failures={name!r}, on_test={size!r} in place of "
            "event= and count=. If it is not a number of units, pass on_test=False."
        )
