"""Priors made narrower or wider, to show how much a Bayes factor depends on them."""

from bayes_crm.bayes.priors.assigned import Assigned
from bayes_crm.bayes.priors.assignment import on_derived, on_reported
from bayes_crm.bayes.priors.distributions import Prior
from bayes_crm.likelihood.blocks import RANGES, Block


def _stretched(prior: Prior, width: float, limits: tuple[float, float]) -> tuple[float, ...]:
    """Return new arguments: a prior that is densest at 0 stretches from 0, and others both ways."""
    *first, last = prior.arguments
    if prior.name == "Uniform":
        anchor = (first[0] + last) / 2 if first[0] else 0.0
        low, high = (anchor + width * (end - anchor) for end in prior.arguments)
        return max(low, limits[0]), min(high, limits[1])
    if prior.name == "Exponential" or (prior.name == "Gamma" and first[0] <= 1):
        return *first, last / width
    if prior.name == "Beta" and first[0] <= 1 <= last:  # its mean grows, until it is flat at 1
        return *first, max((first[0] + last) / width - first[0], 1.0)
    if prior.name in ("Gamma", "InverseGamma", "Beta"):
        return first[0] / width**2, last / width**2
    return *first, last * width


def with_width(assigned: Assigned, block: Block, width: float) -> Assigned:
    """Return a prior about `width` times as wide, as far as the parameter's range allows."""
    limits = RANGES[assigned.link] if assigned.is_derived else block.range_of(assigned.name)
    prior = Prior(assigned.prior.name, _stretched(assigned.prior, width, limits))
    if assigned.is_derived:
        return on_derived(block, assigned.name, assigned.link, prior)
    if assigned.reported and assigned.link == block.link:
        return on_reported(block, assigned.name, prior)
    text = assigned.text.replace(str(assigned.prior), str(prior), 1)
    return assigned._replace(prior=prior, text=text)
