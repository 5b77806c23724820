"""Refuse a fit that would run out of memory, before it starts."""

from bayes_crm.errors import DataError
from bayes_crm.likelihood.binding import Likelihood

MAX_BYTES = 4e9
# Peak bytes, measured and rounded up: for each number of the design, and for each cell of each
# mode. A gradient keeps every intermediate array, and there are more across a lag or along a slope.
_PER_COEFFICIENT = 50
_PER_CELL = {"constant": 300, "steps": 1000, "lag": 1500, "slopes": 3000}
_PER_NODE = 400  # of the exponential bridge's quadrature


def check_memory(likelihood: Likelihood) -> None:
    """Refuse a model and data whose fit would need more than `MAX_BYTES`."""
    patterns = likelihood.patterns
    modes = len(likelihood.population.system.modes)
    terms = max(panels.terms for panels in patterns.panels)
    each = modes * _PER_CELL[_kind(likelihood)] + terms * likelihood.layout.size * _PER_COEFFICIENT
    needed = len(patterns.share) * patterns.steps * each
    if likelihood.population.integrated_sources:
        needed += likelihood.cost * _PER_NODE
    if needed > MAX_BYTES:
        raise DataError(
            f"{len(patterns.share):,} distinct sets of covariates times {patterns.steps:,} steps "
            f"would need about {needed / 1e9:.1f} GB, over the limit of {MAX_BYTES / 1e9:g} GB. "
            "Round the covariates so that units share values, use fewer steps, or drop terms."
        )


def _kind(likelihood: Likelihood) -> str:
    if any(panels.nodes for panels in likelihood.patterns.panels):
        return "slopes"
    if likelihood.patterns.steps == 1:
        return "constant"
    return "lag" if likelihood.spec.has_lag else "steps"
