"""Which parameters the keys of the user's `priors` refer to."""

from collections.abc import Mapping

from bayes_crm.likelihood.layout import Block, Layout


def prior_keys(layout: Layout, block: Block, name: str) -> list[str]:
    """Return the keys that may give a parameter its prior, the most specific first."""
    prefix = f"{layout.causes[block.mode]}:" if layout.causes else ""
    return [name, block.variable, name.removeprefix(prefix), block.variable.removeprefix(prefix)]


def with_stated_priors(layout: Layout) -> list[str]:
    """Return the parameters that `priors=` names, in full or without their mode or their term."""
    priors = layout.spec.priors
    if not isinstance(priors, Mapping):
        return []
    return [
        name
        for block in layout.blocks
        for name in block.names
        if any(key in priors for key in prior_keys(layout, block, name))
    ]


def sampling_remedy(layout: Layout) -> str:
    """Return the advice to sample, for where the likelihood alone gives no estimate."""
    if stated := with_stated_priors(layout):
        return f"model.sample(data), which uses your prior for {', '.join(stated)}"
    return "model.sample(data) with a prior"
