"""What data can and cannot determine when the stress changes at time 0."""

import numpy as np

from bayes_crm.errors import ModelError, subject
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.likelihood.unreached import undetermined_terms
from bayes_crm.spec.initial_change import acts_before_the_test, has_initial_lag
from bayes_crm.spec.schedule import changes_at_zero


def check_initial_change(likelihood: Likelihood, bayes: bool) -> list[str]:
    """Refuse parameters that only the step before the test has, if it has no effect on them."""
    likelihood = likelihood.pooled
    if not any(map(changes_at_zero, likelihood.patterns.schedules)):
        return []
    known = with_stated_priors(likelihood.layout) if bayes else []
    for block in likelihood.layout.blocks:
        if missing := _without_effect(likelihood, block, known):
            raise _not_identifiable(likelihood, block, missing)
    return _ageing(likelihood)


def only_before_the_test(likelihood: Likelihood) -> list[str]:
    """Return the parameters of step 1, if no unit spends any time in that step."""
    if not all(map(changes_at_zero, likelihood.patterns.schedules)):
        return []
    blocks = (block for block in likelihood.layout.blocks if block.kind == "step")
    return [block.names[0] for block in blocks if block.terms[0] == "1"]


def _without_effect(likelihood: Likelihood, block: Block, known: list[str]) -> list[str]:
    """Return the terms that need the step before the test, which tells nothing of them."""
    if block.kind not in ("step", "formula"):
        return []
    if acts_before_the_test(likelihood.spec, block.parameter):
        return []
    in_test = ~likelihood.patterns.before_test()
    missing = undetermined_terms(likelihood, block, known, in_test)
    if block.kind == "step":
        return missing
    aliased = undetermined_terms(likelihood, block, known, np.ones_like(in_test))
    return [name for name in missing if name not in aliased]  # those have their own warning


def _not_identifiable(likelihood: Likelihood, block: Block, names: list[str]) -> ModelError:
    remedy = f"Use {block.parameter}='1', or test some units at that stress"
    if has_initial_lag(likelihood.spec):
        family = likelihood.layout.family
        is_zero = family.initial_hazard != "positive"
        fact = "is 0 in this model" if is_zero else "is only one number"
        reason = f"acts only through its hazard at time 0, which {fact}"
    else:
        reason = "has no effect without a lag"
        remedy = f"Add lag='estimate', or leave out the change at 0 and use {block.parameter}='1'"
        if likelihood.patterns.steps > 2:
            remedy = "Add lag='estimate', or leave out the change at 0 and the level before it"
    return ModelError(
        f"{subject(names, 'is', 'are')} not identifiable: with a change at time 0, step 1 is the "
        f"stress before the test, and it {reason}. {remedy}."
    )


def _ageing(likelihood: Likelihood) -> list[str]:
    """Warn of a lag that only the start of the test shows, beside a hazard that may rise anyway."""
    layout = likelihood.layout
    name = layout.family.shape_name or "slope"
    shape = layout.block(name)
    lag = layout.block("lag")
    if lag is None or shape is None or not shape.names:
        return []
    changes = likelihood.population.changes[likelihood.sample.pattern]
    passed_later = (changes > 0) & (changes < likelihood.sample.time[:, None])
    if passed_later.any() and likelihood.spec.lag != "step":
        return []
    return [
        "A lag after a change at time 0 is hard to distinguish from ageing: both make the hazard "
        f"rise early in the test, so the lag is confounded with {name}. Fix {name} at a known "
        "value, or change the stress later in the test for some units."
    ]
