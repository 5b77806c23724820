"""Two fits in one plot: their order, and their names in the legend."""

from collections.abc import Sequence
from typing import TypeVar

from bayes_crm.answers.average_record import AnyRecord, lead_of
from bayes_crm.answers.prior_record import PriorRecord
from bayes_crm.errors import ModelError
from bayes_crm.output import text
from bayes_crm.output.plots.style import THIS_TEST

Record = TypeVar("Record", bound=AnyRecord)


def of_different_data(fits: Sequence[AnyRecord]) -> bool:
    """Tell whether some fits are of more than one test. A prior is of none."""
    fitted = [lead_of(fit) for fit in fits if fit.method != "prior"]
    return len(fitted) > 1 and len({fit.likelihood.sample.fingerprint() for fit in fitted}) > 1


def check_time_units(fits: Sequence[AnyRecord]) -> None:
    """Refuse to draw times in different units on one axis."""
    units = sorted({unit for fit in fits if (unit := lead_of(fit).time_unit)})
    if len(units) > 1:
        raise ModelError(
            f"The fits have their times in {' and '.join(units)}, so they cannot share an axis. "
            "Read all the data in one unit, with read(…, unit=)."
        )


def for_units_of(record: Record, main: AnyRecord) -> Record | PriorRecord:
    """Return a record as it is, but let a prior with no data answer for the main fit's units."""
    return record.for_units_of(lead_of(main)) if isinstance(record, PriorRecord) else record


def paired(own: Record, other: Record) -> list[Record | PriorRecord]:
    """Return two records in the order of drawing. The last is the main one, with a solid line."""
    pair: list[Record | PriorRecord] = [own, other]
    check_time_units(pair)
    if of_different_data(pair):
        return [other, own]
    rank = {"prior": 0, "bayes": 2}
    first, main = sorted(pair, key=lambda record: rank.get(lead_of(record).method, 1))
    return [for_units_of(first, main), main]


def legend_names(fits: Sequence[AnyRecord]) -> list[str]:
    """Return each fit's method and, if their data differ, its test."""
    if not of_different_data(fits):
        return text.labels(fits)
    tests = [*["other test"] * (len(fits) - 1), THIS_TEST]
    return [
        f"{text.label(fit)} ({test}, {lead_of(fit).likelihood.units:,} units)"
        for fit, test in zip(fits, tests, strict=True)
    ]
