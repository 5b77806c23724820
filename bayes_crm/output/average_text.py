"""An average of fits, as it is printed."""

import pandas as pd

from bayes_crm.answers.average_record import AverageRecord, Weighting
from bayes_crm.checks.ranking import RULED_OUT_RATIO
from bayes_crm.output import text

BASES = {
    "evidence": "posterior probabilities, from equal prior probabilities",
    "loo": "pseudo-BMA weights, from leave-one-out cross-validation (LOO)",
    "aic": "Akaike weights, from the AIC",
    "bic": "Schwarz weights, from the BIC",
}
_BOUNDS = {
    "mle_average": "Bounds are model-averaged tail areas of the members' confidence bounds.",
    "bayes_average": "Bounds are from the mixture of the members' posteriors.",
}


def ruled_out_rule(average: AverageRecord) -> str:
    """Say when the data rule a member out."""
    rule = f"its weight is under 1/{RULED_OUT_RATIO} of the greatest"
    if average.weighting.basis == "loo":
        rule += ", and its elpd is over two standard errors lower"
    return f"A model is ruled out if {rule}."


def ranking_notes(weighting: Weighting) -> list[str]:
    """Say what the weights in a ranking are, and why they may not follow its order."""
    notes = [f"The weights are {BASES[weighting.basis]}.", *weighting.remarks]
    if weighting.basis == "evidence":
        notes.append(
            "The order is by LOO, which measures prediction within the test, so it can differ. "
            "For weights from LOO, pass criterion='loo'."
        )
    return notes


def average_warnings(average: AverageRecord) -> list[str]:
    """Return the warnings about the whole, and then the members' own after their names."""
    own = [fit.result.warnings for fit in average.members.values()]
    return [*average.notes, *text.merged(list(average.members), own)]


def average_page(average: AverageRecord) -> text.Page:
    """Return an average as it is printed."""
    weights, ruled_out, basis, remarks = average.weighting
    table = pd.DataFrame({"weight": pd.Series(weights)})
    table["ruled out"] = ["yes" if name in ruled_out else "no" for name in weights]
    sections = {
        "Members": [f"{name}: {fit.spec!r}" for name, fit in average.members.items()],
        "Method": [
            f"The weights are {BASES[basis]}.",
            *remarks,
            _BOUNDS[average.method],
            "For a figure that is to be signed, interval='envelope' gives the widest bounds of "
            f"the members that are not ruled out. {ruled_out_rule(average)}",
        ],
        "Warnings": average_warnings(average),
    }
    heading = [text.method_name(average), text.outcomes(average.lead.likelihood)]
    return text.Page(heading, table, sections)
