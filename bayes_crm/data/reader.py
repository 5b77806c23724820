"""Turn a file or a frame into a checked table with the standard columns."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayes_crm.data import labels, names, time_unit
from bayes_crm.data.columns import covariate_columns, standard_columns
from bayes_crm.data.files.sources import Source, open_table
from bayes_crm.data.layouts import dates, nevada, readouts, survivors
from bayes_crm.data.layouts.start_stop import check_histories
from bayes_crm.data.numerals import NumberFormat
from bayes_crm.data.options import (
    calendar_from,
    check_decimal,
    check_layout,
    check_nevada,
    column_choices,
    units_at_start,
)
from bayes_crm.data.recognition import dialects, time_pairs
from bayes_crm.data.stamps import Date, date_order
from bayes_crm.data.table import Column, Table
from bayes_crm.data.times import is_duration, read_times, seconds_in
from bayes_crm.data.units_row import without_units
from bayes_crm.errors import DataError, warn


def read(
    source: Source,
    *,
    time: str | None = None,
    event: str | bool | None = None,
    failed: str
    | float
    | Sequence[str | float]
    | Mapping[str, str]
    | Mapping[int, str]
    | None = None,
    count: str | bool | None = None,
    entry: str | bool | None = None,
    last_ok: str | bool | None = None,
    right_truncation: str | bool | None = None,
    cause: str | None = None,
    profile: str | None = None,
    serial: str | None = None,
    failures: str | bool | None = None,
    on_test: str | int | None = None,
    withdrawn: str | bool | None = None,
    suspensions: str | bool | None = None,
    shipped: str | None = None,
    in_service: Date | None = None,
    as_of: Date | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read life data, check them, and return them with the standard columns.

    Reading the result again, with no options, changes nothing. The layouts of ReliaSoft,
    surpyval, Minitab, SAS and WeibullR are recognised where names and values leave no doubt.

    Parameters
    ----------
    source : path, open file, pandas.DataFrame or dict of columns
        A file may be CSV, TSV, columns separated by spaces, or a workbook. It is never changed.
    time : str, optional
        The column of times. Here and below, the default is the column of the same name as
        the option, in any case. ``140+`` and ``140*`` mark survivors.
    event : str or True, optional
        The column that says whether each unit failed, or True if every unit did.
    failed : str, number or list of them, optional
        The event codes that mean a failure. Needed for codes such as 1/2, and for a column
        with a name such as ``censored``. ``"2=left"`` or ``{2: "left"}`` also gives a code's
        kind: exact, left, interval or right.
    count, entry, last_ok : str or False, optional
        The columns of the number of units in a row, the time of late entry, and the last
        inspection before a failure. False says that no column has this meaning, whatever
        its name suggests. With no event column, `last_ok` and `time` are two bounds: no start
        is left censoring, no end a survivor, and equal bounds an exact time.
    right_truncation : str or False, optional
        The column of the latest times at which a failure could be observed.
    cause, profile : str, optional
        The columns of the cause of a failure and of the unit's stress schedule.
    serial : str, optional
        With `entry`, the column that identifies units, where each row is one interval of a history.
        A covariate that changes between them is then a stress that the unit carries forward.
    failures : str or False, optional
        The column of numbers found failed at each readout. They failed since the previous
        readout of the rows with equal covariates.
    on_test : str, int or False, optional
        With `failures`: the column of units on test at each readout, or the number at the
        start. False says that there are no units but those that failed or were withdrawn.
    withdrawn : str or False, optional
        The column of numbers of survivors withdrawn at each row's time.
    suspensions : str or False, optional
        A column that lists survivors' times, where `time` lists those of failures.
    shipped : str, optional
        The column of numbers shipped in a Nevada chart, with a column of returns for each period
        to its right. A return k periods after shipping failed between the ages k - 1 and k.
    in_service : str or date, optional
        The column of dates on which service began, or one date. `time` then has the end dates.
    as_of : str or date, optional
        The end of observation, for units with no date in `time`: one date, or the column
        of dates on which units were last seen.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April. Needed if no date in the table shows the order.
    yearfirst : bool, optional
        Whether 21.04.08 is in 2021. Needed if the dates suggest it.
    unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        The unit in which to express dates and durations such as ``1:30:00``. Plain numbers are
        taken to be in this unit already. It labels the plots, as does a unit in the column's name.
    sheet : str, optional
        The name of a workbook's sheet. Needed if several could contain the data.
    encoding : str, optional
        The encoding of a text file. Detected by default.
    decimal : {".", ","}, optional
        The decimal mark. Needed if nothing in the table shows what ``1,234`` means.

    Returns
    -------
    pandas.DataFrame
        The rows in their order, indexed from 0: ``time``, ``event`` (1 failed, 0 still
        running), those of ``count``, ``entry``, ``last_ok``, ``right_truncation``, ``cause``
        and ``profile`` that the table has, and then the covariates. A row that holds both
        failures and survivors becomes two.

    Raises
    ------
    DataError
        If the data are unreadable, ambiguous or impossible.

    Examples
    --------
    >>> crm.read({"Hours": [12.5, 140], "censored": [0, 1]}, time="hours", failed=0)
        time  event
    0   12.5      1
    1  140.0      0
    """
    at_start = units_at_start(on_test)
    calendar = calendar_from(in_service, as_of, date_order(dayfirst, yearfirst))
    choices = column_choices(
        time=time,
        event=event,
        count=count,
        entry=entry,
        last_ok=last_ok,
        right_truncation=right_truncation,
        cause=cause,
        profile=profile,
        serial=serial,
        failures=failures,
        on_test=on_test if at_start is None else None,
        withdrawn=withdrawn,
        suspensions=suspensions,
        in_service=in_service if calendar.start is None else None,
        as_of=as_of if calendar.as_of is None else None,
        shipped=shipped,
    )
    check_decimal(decimal)
    seconds = None if unit is None else seconds_in(unit)

    if at_start is not None:
        choices["on_test"] = True
    if shipped is not None:
        check_nevada({"failed": failed, "in_service": in_service, **choices})

    table = open_table(_padded(source, choices), choices, _text(sheet), _text(encoding))
    if table.size == 0:
        names.assign(table.columns, choices)
        raise DataError("The table has no rows of data. It needs one for each unit.")
    if shipped is not None:
        column = names.chosen_column("shipped", str(choices["shipped"]), table.columns, {})
        frame, period = nevada.read_chart(NumberFormat(table, decimal), column)
        return time_unit.mark(frame, _unit_of_periods(period, unit))
    table = without_units(table)
    options, codes = dialects.complete(table, choices, failed)
    roles = names.assign(table.columns, options, settled=True)
    check_layout(roles, options, codes)
    running = None if in_service is None else dates.to_ages(table, roles, calendar, seconds)

    numbers = NumberFormat(table, decimal)
    standard = standard_columns(numbers, roles, options, codes, seconds, running)
    frame = pd.DataFrame(standard | covariate_columns(numbers, roles, options, standard), copy=True)
    if "failures" in roles:
        frame = readouts.expand(numbers, roles, frame, at_start)
    elif name := roles.get("withdrawn"):
        frame = readouts.add_withdrawals(numbers, name, frame)
    elif name := roles.get("suspensions"):
        suspended = read_times(name, numbers, seconds)[0]
        survivors.check_two_lists(table, roles, frame, suspended, has_dates=in_service is not None)
        frame = survivors.add_suspensions(table, name, frame, suspended)
    if name := roles.get("serial"):
        frame = _with_serials(frame, labels.read_covariate(name, numbers), table)
    stated = _unit_of_times(table, roles["time"], unit, converted=in_service is not None)
    return time_unit.mark(frame, stated or time_unit.unit_of(frame, source))


def _unit_of_times(table: Table, name: str, unit: str | None, converted: bool) -> str | None:
    """Return the unit that the times are in: that asked for, unless their header denies it."""
    stated = time_unit.of_column(table, name)
    asked = unit and time_unit.spelt_out(unit)
    if not asked or stated in (None, asked):
        return asked or stated
    if converted or any(map(is_duration, table.columns[name][:100])):
        return asked
    warn(
        [
            f"Column {name!r} contains plain numbers, which unit={unit!r} does not convert. They "
            f"stay in {stated}; give the schedule and every other time in {stated} too."
        ]
    )
    return stated


def _unit_of_periods(period: str | None, unit: str | None) -> str | None:
    """Return the unit of a Nevada chart's ages, which are always counted in its own periods."""
    asked = unit and time_unit.spelt_out(unit)
    if period and asked and period != asked:
        raise DataError(f"The chart's ages are in {period}, not in {asked}. Leave out unit=.")
    return period or asked


def _with_serials(frame: pd.DataFrame, serials: Column, table: Table) -> pd.DataFrame:
    frame = frame.rename(columns={"serial": "serial_original"})
    frame["serial"] = pd.Series(serials)
    check_histories(table, frame)
    return frame


def _padded(source: Source, choices: names.Choices) -> Source:
    """Bring a dict's lists of failures and of suspensions to one length."""
    if not isinstance(source, Mapping) or len(source) != 2:
        return source
    if not choices.get("suspensions", time_pairs.may_be_two_lists([str(key) for key in source])):
        return source
    if not all(map(pd.api.types.is_list_like, source.values())):
        return source
    lists = {name: list(cells) for name, cells in source.items()}
    size = max(map(len, lists.values()))
    return {name: cells + [None] * (size - len(cells)) for name, cells in lists.items()}


def _text(option: object) -> str | None:
    return None if option is None else str(option)
