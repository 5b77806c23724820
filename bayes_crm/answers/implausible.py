"""Warnings of estimates that are finite, but that no real product is likely to have."""

import math

import numpy as np

from bayes_crm.answers.derived import ENERGY, law_terms
from bayes_crm.answers.record import FitRecord
from bayes_crm.errors import subject
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.stated_priors import with_stated_priors

_NEAR_LIMIT = math.log(100)  # a Weibull's shape of 1,000 is this near to its family's limit
# For families whose shape moves exponentially as lives converge. A real Gompertz can have 1e-6.
_LARGEST = math.log(1e9)


def _log_shapes(record: FitRecord, block: Block) -> dict[str, np.ndarray]:
    """Return the values that each named shape takes among the tested units, as logs."""
    if block.kind != "formula":
        return dict(zip(block.names, record.typical[block.start : block.stop, None], strict=True))
    likelihood = record.likelihood
    reached = likelihood.coordinates.life_tables[block.mode].reached > 0
    links = record.layout.link(block, likelihood.patterns, record.typical)
    return {block.variable.replace("log_", "", 1): links[reached]}


def _extreme_shapes(record: FitRecord, unbounded: set[str]) -> list[str]:
    family = record.layout.family
    found = []
    low, high = family.shape_limits
    low = max(low + _NEAR_LIMIT, -_LARGEST) if np.isfinite(low) else low
    high = min(high - _NEAR_LIMIT, _LARGEST) if np.isfinite(high) else high
    for block in (b for b in record.layout.blocks if b.parameter == family.shape_name):
        if block.kind == "formula" and unbounded & set(block.names):
            continue
        for name, logs in _log_shapes(record, block).items():
            beyond = logs[(logs < low) | (logs > high)]
            if len(beyond) and name not in unbounded:
                found.append(f"{name} = {math.exp(beyond[np.abs(beyond).argmax()]):.3g}")
    if not found:
        return []
    noun = "estimate" if len(found) == 1 else "estimates"
    return [
        f"The {noun} {subject(found, 'is', 'are')} extreme: the fitted hazard rises from almost 0 "
        "very suddenly. A few failures close together can cause that, and so can a family that "
        "does not suit the data. Check the fit with plot_survival, and compare other families; or "
        f"share or fix {family.shape_name}."
    ]


def _negative_energies(record: FitRecord, unbounded: set[str]) -> list[str]:
    notes = []
    for block in (b for b in record.likelihood.coordinates.centres if b.kind == "formula"):
        lengthens_life = 1 if block.parameter == "scale" else -1
        for term in law_terms(record.likelihood, block):
            name = block.names[term.place]
            value = record.typical[block.start + term.place]
            if term.quantity != ENERGY or name in unbounded:
                continue
            if lengthens_life * term.factor * value < 0:
                remedy = "state a prior on it, or fix it at a known value."
                if name in with_stated_priors(record.layout):
                    remedy = "only a posterior uses your prior, and it should be above 0."
                notes.append(
                    f"The activation energy is below 0 ({name} = {value:.3g}): by this fit, life "
                    "is longer at a higher temperature, and shorter in use than in the test. That "
                    "is rare. Check the temperatures and the schedule. If the interval includes "
                    "0, the test does not show the effect of temperature: " + remedy
                )
    return notes


def implausible(record: FitRecord) -> list[str]:
    """Warn of an extreme shape, and of an activation energy below 0."""
    unbounded = set(record.at_boundary)
    return _extreme_shapes(record, unbounded) + _negative_energies(record, unbounded)
