"""What a posterior borrowed from earlier tests, in words."""

from bayes_crm.answers.record import FitRecord
from bayes_crm.data.layouts.start_stop import stretches_in
from bayes_crm.data.time_unit import unit_of
from bayes_crm.errors import counted
from bayes_crm.likelihood.earlier.description import EarlierTest, needed_stresses
from bayes_crm.spec.description import Spec, covariates
from bayes_crm.spec.labels import find


def schedule_text(spec: Spec, test: EarlierTest) -> str:
    """Say which schedule an earlier test was given."""
    if test.is_assumed and test.steps is not None:
        if isinstance(test.steps, dict):
            return "under the model's schedules for its profiles"
        return f"taken to have run under the model's schedule, {test.steps!r}"
    if test.steps is not None:
        return f"under its own schedule, {test.steps!r}"
    names = [n for n in needed_stresses(spec) + covariates(spec) if find(n, test.frame.columns)]
    if not names:
        return "at a constant stress, taken to be that of the new data"
    if stretches_in(test.frame):
        return f"with {', '.join(names)} from its start-stop rows"
    return f"with {', '.join(names)} constant for each unit, from its own columns"


def earlier_lines(record: FitRecord) -> list[str]:
    """Return a line for each earlier test."""
    if (borrowing := record.likelihood.borrowing) is None:
        return []
    lines = []
    for test, part in zip(borrowing.tests, borrowing.earlier, strict=True):
        line = (
            f"{test.weight * test.failures:,.6g} failures borrowed: weight {test.weight:.4g} × "
            f"{counted(test.failures, 'failure')} among {counted(part.units, 'unit')}, "
            f"{schedule_text(record.spec, test)}"
        )
        if unit_of(test.frame) != record.time_unit:
            unit = unit_of(test.frame) or record.time_unit
            line += f"; the times of both tests are taken to be in {unit}"
        lines.append(line)
    return lines
