"""The models, data and priors that the compiled Gibbs kernel accepts.

The kernel has its own statement of the posterior, and would ignore anything else in silence. So
every option, column and field is listed here with the values that it may have, and whatever is not
listed goes to another sampler.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.layout import Layout

Rules = Mapping[str, Callable[[Any], object]]


def _any_value(value: object) -> bool:
    """Accept a field that the kernel reads in full, or that is checked through the likelihood."""
    return True


def _is_none(value: object) -> bool:
    return value is None


SPEC: Rules = {
    "family": _any_value,
    "cumulative": _any_value,
    "steps": _any_value,
    "schedules": _any_value,
    "arguments": _any_value,
    "named": _any_value,
    "priors": _any_value,
    "fixed": _any_value,  # what is not in `arguments` or `lag` is in the blocks
    "otherwise_free": _any_value,
    "lag": lambda lag: isinstance(lag, float | tuple) or lag == "estimate",
    "bridge": lambda bridge: bridge == "linear",
    "competing": lambda competing: competing is False,
    "truncation": lambda truncation: truncation == "unit",
    "latent": _is_none,
    "lot": _is_none,
}
SAMPLE: Rules = {
    "time": _any_value,
    "event": _any_value,
    "count": lambda count: np.all(count % 1 == 0),  # an earlier test's weight makes fractions
    "last_ok": _any_value,  # an inspected failure has a `before` in its `Rows`
    "entry": lambda entry: np.all(entry == 0),
    "limit": lambda limit: np.all(limit == np.inf),
    "cause": lambda cause: np.all(cause <= 0),
    "pattern": lambda pattern: np.all(pattern == 0),
}
ROWS: Rules = {
    "at": _any_value,
    "by_density": _any_value,
    "levels": lambda levels: levels == 1,
    "weight": lambda weight: np.all(weight > 0),
    "cause": lambda cause: cause is not None and len(cause) == 1,
    "masked": _is_none,
    "before": _is_none,
    "opened": _is_none,
    "nodes": _is_none,
}
PRIORS: Rules = {
    "each": _any_value,
    "rescalings": lambda each: all(r.kind in ("hazard", "cumulative") for r in each),
    "dirichlet": _is_none,
    "jeffreys": _is_none,
    "contrasts": _is_none,
    "derived": lambda derived: not derived,
}
_BLOCK_KINDS = {
    "shape": ("fixed", "1", "step"),
    "rate": ("1", "step"),
    "scale": ("1", "step"),
    "cure": ("fixed", "1"),
    "lag": ("lag",),
}
_DISTRIBUTIONS = {
    "shape": ("Gamma",),
    "rate": ("Gamma",),
    "scale": ("Gamma",),
    "cure": ("Beta",),
    "lag": ("Uniform", "Gamma"),
}


def _follows(fields: Mapping[str, Any], rules: Rules) -> bool:
    return all(name in rules and rules[name](value) for name, value in fields.items())


def _accepts_schedule(likelihood: Likelihood) -> bool:
    """Whether all units ran through the same plain steps, under a rule that the kernel states."""
    patterns = likelihood.patterns
    rules = likelihood.layout.family.gibbs_rules
    if not (rules and patterns.plain and len(patterns.share) == 1):
        return False
    if patterns.before_test().any():
        return False
    own_steps = len(patterns.panels[patterns.profile[0]].start)
    return patterns.steps == own_steps and (own_steps == 1 or likelihood.spec.cumulative in rules)


def _accepts_blocks(layout: Layout) -> bool:
    """Whether each parameter is of a known kind, and each rate goes with a single shape."""
    if layout.fixed:  # the kernel has no offsets
        return False
    if not all(block.kind in _BLOCK_KINDS.get(block.parameter, ()) for block in layout.blocks):
        return False
    kinds = {block.parameter: block.kind for block in layout.blocks}
    level = kinds.get("rate") or kinds.get("scale")
    return len(layout.lags) <= 1 and (level == "step" or kinds.get("shape") != "step")


def _accepts_prior(block: Block, assigned: Assigned) -> bool:
    if block.parameter == "scale" and assigned.reported:  # a gamma is conjugate only on the rate
        return False
    return assigned.prior.name in _DISTRIBUTIONS[block.parameter]


def applies(likelihood: Likelihood, priors: Priors) -> bool:
    """Whether the rates are conjugate, and the posterior is one that the kernel states."""
    layout = likelihood.layout
    return (
        _follows(vars(likelihood.spec), SPEC)
        and _follows(likelihood.sample._asdict(), SAMPLE)
        and all(_follows(rows._asdict(), ROWS) for rows in likelihood.blocks)
        and _follows(priors._asdict(), PRIORS)
        and _accepts_schedule(likelihood)
        and _accepts_blocks(layout)
        and all(_accepts_prior(layout.block_at(i), each) for i, each in enumerate(priors.each))
    )
