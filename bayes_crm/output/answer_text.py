"""The answer in use, in words, for the command and the report."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from bayes_crm.answers.in_use import Answer, Inquiry, in_words, use_setting
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.scenario import names_a_lot
from bayes_crm.output import text
from bayes_crm.spec.description import variables


class AnswerText(NamedTuple):
    """A heading, a column of text for each fit, how to read it, and its warnings."""

    heading: str
    table: pd.DataFrame
    key: list[str]
    warnings: list[str]


def _cell(row: pd.Series, side: str) -> str:
    reliability = row["quantity"] == "reliability"
    estimate, lower, upper = (
        (text.probability if reliability else text.figure)(row[name])
        for name in ("estimate", "lower", "upper")
    )
    bounds = {"both": f"{lower} to {upper}", "lower": f"at least {lower}"}
    mark = "*" if row["extrapolated"] else ""
    return f"{estimate} ({bounds.get(side, f'at most {upper}')}){mark}"


def answer_text(fits: Sequence[FitRecord], answers: list[Answer], inquiry: Inquiry) -> AnswerText:
    """Set the answers of some fits side by side."""
    main = fits[-1]
    names = text.labels(fits)
    use = use_setting(main.likelihood, inquiry)
    table = {}
    for name, found in zip(names, answers, strict=True):
        table[name] = {key: _cell(row, inquiry.side) for key, row in found.table.iterrows()}
    kind = "intervals" if inquiry.side == "both" else "bounds"
    unit = f" Times are in {main.time_unit}." if main.time_unit else ""
    key = [f"Estimates with {inquiry.interval} {text.interval_kinds(fits)} {kind}.{unit}"]
    if main.spec.lot is not None and not names_a_lot(main.spec, use):
        key.append(f"They are for a unit from a new {main.spec.lot.column}.")
    if any(found.table["extrapolated"].any() for found in answers):
        key.append("* Extrapolated beyond the stresses or the times that were tested.")
    if any("acceleration_factor" in found.table["quantity"].to_numpy() for found in answers):
        key.append(
            "An acceleration factor is the median life in use divided by that at a tested level."
        )
    stressed = bool(variables(main.spec))
    heading = f"In use, at {in_words(use)}" if use else "As tested" if stressed else "Life"
    if inquiry.use_cycle is not None:
        heading = f"{heading if use else 'In use'}, under {inquiry.use_cycle!r}"
    notes = text.merged(names, [found.warnings for found in answers])
    return AnswerText(heading, pd.DataFrame(table).fillna("-"), key, notes)
