"""Several families in one command: their fits, their average, and the results as text and JSON."""

from collections.abc import Callable
from typing import Any

from bayes_crm.analyses.averaging import average_models
from bayes_crm.cli.request import Request
from bayes_crm.errors import FitError, ModelError
from bayes_crm.fits.fit import Fit
from bayes_crm.model import Model
from bayes_crm.output import text
from bayes_crm.output.family_text import Averaged, family_text, family_warnings


def average_families(
    request: Request, first: dict[str, Fit], fit: Callable[[Model, str], Fit]
) -> dict[str, Averaged]:
    """Fit the other families by each method that fitted the first, and average them."""
    found = {}
    for method in first if request.other_models else ():
        if method == "least_squares":  # which has no likelihood to weigh by
            continue
        members: dict[str, Any] = {request.model.family: first[method]}
        for model in request.other_models:
            try:
                members[model.family] = fit(model, method)
            except (FitError, ModelError) as error:
                members[model.family] = error
        record = average_models(**members)._record
        found[method] = Averaged.of(record, request.inquiry)
    return found


def family_lines(request: Request, averages: dict[str, Averaged]) -> list[str]:
    """Return the tables of the families, which come before the first family's own results."""
    lines = []
    for averaged in averages.values():
        found = family_text(averaged, request.inquiry)
        lines += [f"{found.heading}:", found.table.T.to_string(), *found.key, ""]
    if not lines:
        return []
    warnings = text.listing({"Warnings": family_warnings(list(averages.values()))})
    rest = f"The rest, with any plot or saved fit, is of the {request.model.family} family alone."
    return [*lines[:-1], *warnings, "", rest, ""]


def family_json(request: Request, averages: dict[str, Averaged]) -> dict[str, Any]:
    """Return for each method the weights, and the rows of each family's answer."""
    return {
        method: {
            "criterion": averaged.average.weighting.basis,
            "weights": averaged.average.weighting.weights,
            "ruled_out": list(averaged.average.weighting.ruled_out),
            "rows": {
                name: found.table.reset_index(names="name").to_dict("records")
                for name, found in averaged.answers.items()
            },
            "warnings": averaged.warnings,
        }
        for method, averaged in averages.items()
    }
