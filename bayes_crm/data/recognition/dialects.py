"""Recognise the layouts of other programs, and fill in the options that they imply.

A layout is taken only if both its names and its values are unmistakable. A near miss that would
otherwise be misread gets a question.
"""

from bayes_crm.data import names
from bayes_crm.data.recognition.guess import Guess
from bayes_crm.data.recognition.programs import recognise_reliasoft, recognise_surpyval
from bayes_crm.data.recognition.time_pairs import (
    check_spoilt_pair,
    recognise_two_bounds,
    recognise_two_lists,
)
from bayes_crm.data.recognition.truncation import recognise_truncation
from bayes_crm.data.recognition.unit_counts import (
    check_uncounted,
    recognise_readouts,
    recognise_withdrawals,
)
from bayes_crm.data.table import Table


def complete(table: Table, choices: names.Choices, failed: object) -> tuple[names.Choices, object]:
    """Return the options, and the codes of a failure, with those that the layout implies."""
    guess = Guess(table, choices)
    recognise_reliasoft(guess)
    failed = recognise_surpyval(guess, failed)
    if failed is None:
        recognise_two_bounds(guess)
        recognise_two_lists(guess)
        recognise_readouts(guess)
        recognise_withdrawals(guess)
        check_uncounted(guess)
    recognise_truncation(guess)
    check_spoilt_pair(guess)
    return guess.choices, failed
