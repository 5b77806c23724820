"""Which parameters the user gave a prior, so that no warning asks for it again."""

from collections.abc import Mapping

from bayes_crm.likelihood.layout import Layout


def with_stated_priors(layout: Layout) -> list[str]:
    """Return the parameters that `priors=` names, in full or without their mode or their term."""
    priors = layout.spec.priors
    if not isinstance(priors, Mapping):
        return []
    found = []
    for block in layout.blocks:
        prefix = f"{layout.causes[block.mode]}:" if layout.causes else ""
        for name in block.names:
            keys = {name, block.variable}
            keys |= {key.removeprefix(prefix) for key in keys}
            if not keys.isdisjoint(priors):
                found.append(name)
    return found


def sampling_remedy(layout: Layout) -> str:
    """Return the advice to sample, for where the likelihood alone gives no estimate."""
    if stated := with_stated_priors(layout):
        return f"model.sample(data), which uses your prior for {', '.join(stated)}"
    return "model.sample(data) with a prior"
