"""The keys of `priors` that can name a parameter."""

from collections.abc import Mapping
from typing import NamedTuple

from bayes_crm.likelihood.blocks import Block
from bayes_crm.likelihood.layout import Layout


def prior_keys(layout: Layout, block: Block, name: str) -> list[str]:
    """Return the keys that may give a parameter its prior, the most specific first."""
    prefix = f"{layout.causes[block.mode]}:" if layout.causes else ""
    return [name, block.variable, name.removeprefix(prefix), block.variable.removeprefix(prefix)]


class Claim(NamedTuple):
    """A key of `priors` that names some quantity."""

    rank: int  # 0 for the most specific
    key: str


def claim_on(layout: Layout, block: Block, name: str) -> Claim | None:
    """Return the most specific key that the user gave for a parameter."""
    given = layout.spec.priors if isinstance(layout.spec.priors, Mapping) else {}
    keys = enumerate(prior_keys(layout, block, name))
    return next((Claim(rank, key) for rank, key in keys if key in given), None)
