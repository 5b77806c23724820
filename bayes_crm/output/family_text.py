"""The answer in use under several families, in words, for the command and the report."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayes_crm._support.progress import progress
from bayes_crm.answers.average_record import AverageRecord
from bayes_crm.answers.average_tables import AVERAGE
from bayes_crm.answers.in_use import Answer, Inquiry, answer_by_member, lives_and_missions
from bayes_crm.answers.record import FitRecord
from bayes_crm.checks.ranking import weigh
from bayes_crm.errors import ModelError, collecting
from bayes_crm.estimation import fitting
from bayes_crm.output import text
from bayes_crm.output.answer_text import AnswerText, cell, method_key
from bayes_crm.output.average_text import BASES, average_warnings, ruled_out_rule
from bayes_crm.spec.description import Spec
from bayes_crm.spec.other_family import in_family

USUAL_FAMILIES = ("weibull", "lognormal", "loglogistic")
_MOST_ROWS = 20_000  # with more, the fits are left to the user
_HEADING = "Under other families"
_REMEDY = "Name several families in average_models, or in --family."


class Averaged(NamedTuple):
    """An average of families, with the answer of each, of the average and of the envelope."""

    average: AverageRecord
    answers: dict[str, Answer]

    @classmethod
    def of(cls, average: AverageRecord, inquiry: Inquiry) -> "Averaged":
        return cls(average, answer_by_member(average, inquiry))

    @property
    def warnings(self) -> list[str]:
        every = [*average_warnings(self.average), *self.answers[AVERAGE].warnings]
        return list(dict.fromkeys(every))


def _side_by_side(averaged: Averaged, inquiry: Inquiry) -> tuple[pd.DataFrame, list[str]]:
    """Return a column of text for each answer, under its weight, and how to read them."""
    average, answers = averaged
    weights, ruled_out, basis, remarks = average.weighting
    columns = {}
    for name, found in answers.items():
        weight = f"{weights[name]:.2f}" if name in weights else ""
        weight += " (ruled out)" if name in ruled_out else ""
        cells = {key: cell(row, inquiry.side) for key, row in found.table.iterrows()}
        columns[name] = {"Weight": weight} | cells
    kind = "intervals" if inquiry.side == "both" else "bounds"
    key = [
        f"Estimates with {inquiry.interval} {text.interval_kinds([average])} {kind}.",
        *method_key([average], inquiry),
        f"The weights are {BASES[basis]}.",
        *remarks,
        ruled_out_rule(average),
    ]
    if any(found.table["extrapolated"].any() for found in answers.values()):
        key.append("* Extrapolated.")
    return pd.DataFrame(columns), key


def family_text(averaged: Averaged, inquiry: Inquiry) -> AnswerText:
    """Set the answers of the families that were asked for side by side."""
    table, key = _side_by_side(averaged, inquiry)
    key.append(
        "For a figure that is to be signed, quote the envelope: the widest bounds of the families "
        "that are not ruled out."
    )
    heading = f"By family, {text.label(averaged.average.lead)}"
    return AnswerText(heading, table, key)


def of_first_family(answer: AnswerText, fit: FitRecord) -> AnswerText:
    """Mark an answer as that of one family, in a report that has several."""
    pointer = 'For a figure that is to be signed, quote the envelope under "By family", below.'
    return answer._replace(
        heading=f"{answer.heading}: the {fit.spec.family} family alone", key=[*answer.key, pointer]
    )


def family_warnings(averages: Sequence[Averaged]) -> list[str]:
    """Return the warnings of the averages by several methods, each once."""
    names = text.labels([averaged.average.lead for averaged in averages])
    return text.merged(names, [averaged.warnings for averaged in averages])


def _side_fit(fits: Sequence[FitRecord], spec: Spec) -> FitRecord:
    """Return the MLE of a model: one of `fits` if it is there."""
    main = fits[-1]
    if spec.family == main.spec.family:
        for fit in fits:
            if fit.spec == main.spec and fit.method in ("direct", "em"):
                return fit
    return fitting.fit(spec, main.frame, "direct")


def _not_tried(reason: str) -> AnswerText:
    return AnswerText(_HEADING, pd.DataFrame(), [reason])


def under_other_families(fits: Sequence[FitRecord], inquiry: Inquiry) -> AnswerText:
    """Return the last fit's answer under the usual families, by maximum likelihood for speed."""
    main = fits[-1]
    if main.earlier:
        reason = "Maximum likelihood cannot borrow from the earlier test, so no other family was"
        return _not_tried(f"{reason} fitted. {_REMEDY}")
    if len(main.frame) > _MOST_ROWS:
        return _not_tried(f"With so many rows, no other family was fitted. {_REMEDY}")
    try:
        own = Spec(**{name: value for name, value in main.spec.named.items() if name != "priors"})
        specs = {name: Spec(**in_family(own, name)) for name in (own.family, *USUAL_FAMILIES)}
    except ModelError as error:
        return _not_tried(f"No other family was fitted. {error}")
    inquiry = inquiry._replace(interval_method="auto")  # which every family has
    members = {}
    answers = {}
    remarks = []
    with collecting(), progress("Fitting other families", len(specs)) as bar:
        for name, spec in specs.items():
            try:
                fit = _side_fit(fits, spec)
                answers[name] = lives_and_missions(fit, inquiry)
                members[name] = fit
            except Exception as error:  # whatever it is, the report on the user's own fit stands
                remarks.append(f"The {name} family gave no answer: {error}")
            bar.update()
    if len(members) < 2:
        return _not_tried(" ".join(remarks))
    remarks += [
        f"In the {name} fit, the estimate of {', '.join(fit.at_boundary)} is at a boundary."
        for name, fit in members.items()
        if fit.at_boundary
    ]
    if isinstance(main.spec.priors, Mapping) and main.spec.priors:
        remarks.append("These fits do not use your priors. Posteriors in average_models do.")
    table, key = _side_by_side(Averaged(AverageRecord(members, weigh(members)), answers), inquiry)
    advice = (
        "The answer is extrapolated, and its bounds take the family as right. Here each family has "
        "the same formulas, and is fitted by maximum likelihood. For a figure that is to be "
        "signed, quote the widest bound of those that are not ruled out."
    )
    return AnswerText(_HEADING, table, [advice, *key, *remarks])


def report_sections(
    fits: Sequence[FitRecord], answer: Answer, asked: Sequence[Averaged], inquiry: Inquiry
) -> list[AnswerText]:
    """Return the families that were asked for; or else the usual ones, if `answer` extrapolates."""
    if asked:
        return [family_text(averaged, inquiry) for averaged in asked]
    in_use = answer.table[answer.table["quantity"].isin(["life", "reliability"])]
    return [under_other_families(fits, inquiry)] if in_use["extrapolated"].any() else []
