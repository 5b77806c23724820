"""Answers for a stress that was always there, from a test whose stress began at time 0."""

from collections.abc import Collection, Sequence

from bayes_crm.answers.scenario import Conditions
from bayes_crm.likelihood.patterns import Patterns
from bayes_crm.spec.description import Spec
from bayes_crm.spec.initial_change import has_initial_lag
from bayes_crm.spec.schedule import Schedule, changes_at_zero


def _starts_with_the_test(schedule: Schedule, name: str) -> bool:
    levels = schedule._levels[name]
    return changes_at_zero(schedule) and levels[0] != levels[1]


def _has_no_start(schedule: Schedule, tested: Collection[Schedule]) -> bool:
    """Tell whether a stress that began with the test is here at a new level from before it."""
    for name, levels in schedule._levels.items():
        having = [each for each in tested if name in each._levels]
        began = any(_starts_with_the_test(each, name) for each in having)
        is_new = all(each._levels[name][0] != levels[0] for each in having)
        if began and is_new and not _starts_with_the_test(schedule, name):
            return True
    return False


def delay_warnings(spec: Spec, asked: Sequence[Patterns], conditions: Conditions) -> list[str]:
    """Warn that the first stress asked for has no lag, where the test's own had one."""
    tested = spec.schedules.values()
    if not (has_initial_lag(spec) and any(map(changes_at_zero, tested))):
        return []
    if conditions.steps is not None and changes_at_zero(conditions.steps):
        return []  # the stress before the test was stated
    always_there = (
        labels[0] > 1 or _has_no_start(schedule, tested)
        for patterns in (asked if conditions.held is None else asked[:1])
        for schedule, labels in zip(patterns.schedules, patterns.labels, strict=True)
    )
    if not any(always_there):
        return []
    return [
        "This answer is for a stress that was already there before time 0, so it has no lag. For "
        "one that starts at time 0, as in the test, pass steps=Steps(at=[0], …)."
    ]
