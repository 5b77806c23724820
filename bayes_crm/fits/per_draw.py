"""A posterior's answers, draw by draw."""

import numpy as np

from bayes_crm.answers import tables
from bayes_crm.answers.questions import Question
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import Conditions
from bayes_crm.fits.answer_methods import Answers
from bayes_crm.intervals.dispatch import check_unused
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.layout import Layout


class PerDraw(Answers[np.ndarray]):
    """What `Posterior.per_draw` is. Each answer is an array with a row for each draw.

    After the draws come any causes, any settings of ``at=``, and the shape of the times.
    """

    def __init__(self, record: FitRecord) -> None:
        self._record = record

    @property
    def _layout(self) -> Layout:
        return self._record.layout

    def _answer(self, question: Question, conditions: Conditions, interval: Interval) -> np.ndarray:
        check_unused(interval)
        return tables.answer_draws(self._record, question, conditions)

    def _by_cause(self, results: dict[str, np.ndarray]) -> np.ndarray:
        return np.stack(list(results.values()), axis=1)

    def __repr__(self) -> str:
        return f"The answers at each of {len(self._record.draws):,} draws, as in .quantile(0.1)"
