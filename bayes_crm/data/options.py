"""Check the options of `read`, alone and against each other."""

from collections.abc import Mapping

import numpy as np

from bayes_crm.data import limits, names
from bayes_crm.data.cells import is_number
from bayes_crm.data.layouts.dates import Calendar
from bayes_crm.data.stamps import Date, DateOrder, is_date
from bayes_crm.errors import DataError

# What count=False and the like fill in. The column tells later readings that this is settled.
NEUTRAL_VALUES = {"count": np.int64(1), "entry": 0.0, "last_ok": np.nan, "right_truncation": np.nan}
# The options that bring several units into one row. False stops each from being recognised.
_LAYOUTS = ("failures", "on_test", "withdrawn", "suspensions")
_CLASHES = {"failures": ("event", "count", "suspensions"), "suspensions": ("event", "withdrawn")}


def units_at_start(on_test: object) -> int | None:
    """Return on_test= if it is a number of units and not a column."""
    if not is_number(on_test):
        return None
    number = float(str(on_test))
    if not (1 <= number <= limits.MAX_COUNT and number.is_integer()):
        raise DataError(f"on_test={on_test!r} must be a column, or a whole number above 0.")
    return int(number)


def check_decimal(decimal: object) -> None:
    """Refuse anything but a decimal mark or None."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal={decimal!r} is not a decimal mark. Pass '.' or ','.")


def calendar_from(in_service: Date | None, as_of: Date | None, order: DateOrder) -> Calendar:
    """Return what the options say about dates, apart from the columns that they name."""
    if in_service is None and (as_of is not None or order != DateOrder()):
        raise DataError(
            "as_of=, dayfirst= and yearfirst= apply only to dates. Give the date, or the column of "
            "dates, on which units went into service with in_service=."
        )
    return Calendar(
        in_service if is_date(in_service) else None, as_of if is_date(as_of) else None, order
    )


def check_nevada(others: Mapping[str, object]) -> None:
    """Refuse the options that a Nevada chart has no use for."""
    for name, option in others.items():
        if option is not None and name != "shipped":
            raise DataError(
                f"shipped= reads a Nevada chart, which gives every time and count by itself. "
                f"Leave out {name}=."
            )


def check_layout(roles: dict[str, str], choices: names.Choices, failed: object) -> None:
    """Refuse columns and options that belong to different layouts."""
    for layout, others in _CLASHES.items():
        for other in others if layout in roles else ():
            if other in roles or (other == "event" and failed is not None):
                what = f"column {roles[other]!r} as {other}=" if other in roles else "failed="
                raise DataError(
                    f"{layout}={roles[layout]!r} says which units failed and how many, so it "
                    f"cannot be combined with {what}. Leave out one of the two, or rename the "
                    "column."
                )
    if choices.get("on_test") and "failures" not in roles:
        raise DataError(
            "on_test= needs failures=, the column of numbers found failed at each readout. With "
            "exact times, name a column of survivors withdrawn with withdrawn=."
        )
    if "failures" in roles and "on_test" not in choices and "withdrawn" not in roles:
        raise DataError(
            f"Column {roles['failures']!r} does not tell how many units survived. Pass on_test= "
            "with the column of units on test, the number at the start, or False if all failed."
        )


def column_choices(**options: object) -> dict[str, str | bool]:
    """Return each option that was given: a column's name, or True or False where allowed."""
    choices: dict[str, str | bool] = {}
    for role, option in options.items():
        if option is None:
            continue
        if (option is True and role == "event") or (
            option is False and role in (*NEUTRAL_VALUES, *_LAYOUTS)
        ):
            choices[role] = option
        elif isinstance(option, str | int) and not isinstance(option, bool):
            choices[role] = str(option).strip()
        else:
            raise DataError(f"{role}= must be the name of a column, not {option!r:.40}.")
    return choices
