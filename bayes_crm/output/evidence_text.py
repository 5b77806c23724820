"""The evidence for a lag and for cure, as a report and the command give it."""

from collections.abc import Sequence
from typing import Any

from bayes_crm.answers.record import FitRecord
from bayes_crm.checks.term_evidence import term_evidence


def evidence_lines(fits: Sequence[FitRecord]) -> list[str]:
    """Return a short paragraph for each term."""
    lines = []
    for term, found in term_evidence(fits).items():
        if isinstance(found, str):
            lines.append(f"There is no Bayes factor for the {term}. {found}")
        else:
            priors = (f"Prior of {name}: {text}." for name, text in found.priors.items())
            lines.append(" ".join([found.conclusion, *priors, *found.warnings]))
    return lines


def evidence_entries(fits: Sequence[FitRecord]) -> dict[str, dict[str, Any]]:
    """Return the same for JSON."""
    return {
        term: {"error": found}
        if isinstance(found, str)
        else {
            "bayes_factor": found.value,
            "probability": found.probability,
            "priors": found.priors,
            "warnings": list(found.warnings),
        }
        for term, found in term_evidence(fits).items()
    }
