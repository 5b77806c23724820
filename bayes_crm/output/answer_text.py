"""The answer in use, in words, for the command and the report."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from bayes_crm.answers.average_record import AnyRecord
from bayes_crm.answers.in_use import Answer, Inquiry, in_words, use_setting
from bayes_crm.answers.record import FitRecord
from bayes_crm.intervals.mixture import ENVELOPE
from bayes_crm.likelihood.setting import names_a_lot
from bayes_crm.output import text
from bayes_crm.spec.description import variables


class AnswerText(NamedTuple):
    """A heading, a column of text for each fit, and how to read it."""

    heading: str
    table: pd.DataFrame
    key: list[str]


def cell(row: pd.Series, side: str) -> str:
    """Return an estimate with its bounds, marked if it is extrapolated."""
    reliability = row["quantity"] == "reliability"
    estimate, lower, upper = (
        (text.reliability if reliability else text.figure)(row[name])
        for name in ("estimate", "lower", "upper")
    )
    if side == "both":
        bounds = f"{lower} to {upper}"
    elif side == "lower":  # one bound alone is rounded outwards, so that it still holds
        bounds = f"at least {'0' if lower.startswith('<') else lower.removeprefix('>')}"
    else:
        bounds = f"at most {'1' if upper.startswith('>') else upper.removeprefix('<')}"
    mark = "*" if row["extrapolated"] else ""
    return f"{estimate} ({bounds}){mark}"


def method_key(fits: Sequence[AnyRecord], inquiry: Inquiry) -> list[str]:
    """Say whose bounds are by a method that was asked for."""
    name = inquiry.interval_method
    whose = [text.label(fit) for fit in fits if inquiry.interval_for(fit.method).method == name]
    if name in ("auto", ENVELOPE) or not whose:  # an envelope is named in its table
        return []
    return [
        f"In this table the {' and '.join(dict.fromkeys(whose))} bounds are by the method "
        f"{name}. Parameters and plots have the default bounds."
    ]


def answer_text(fits: Sequence[FitRecord], answers: list[Answer], inquiry: Inquiry) -> AnswerText:
    """Set the answers of some fits side by side."""
    main = fits[-1]
    names = text.labels(fits)
    use = use_setting(main.likelihood, inquiry)
    table = {}
    for name, found in zip(names, answers, strict=True):
        table[name] = {key: cell(row, inquiry.side) for key, row in found.table.iterrows()}
    kind = "intervals" if inquiry.side == "both" else "bounds"
    unit = f" Times are in {main.time_unit}." if main.time_unit else ""
    key = [f"Estimates with {inquiry.interval} {text.interval_kinds(fits)} {kind}.{unit}"]
    key += method_key(fits, inquiry)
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
    return AnswerText(heading, pd.DataFrame(table).fillna("-"), key)
