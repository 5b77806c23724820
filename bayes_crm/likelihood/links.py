"""Between parameters as they are reported and their link scales, on any backend."""

from bayes_crm.engine.ops import Array, Ops
from bayes_crm.lifetime.system import log_shares

Runs = tuple[tuple[str, int], ...]
"""The link and the number of reported values of each parameter; "shares" for the weights."""


def linked(xp: Ops, link: str, values: Array) -> Array:
    if link == "identity":
        return values
    logs = xp.safe_log(values)
    if link == "shares":
        return logs[..., 1:] - logs[..., 0][..., None]
    return logs if link == "log" else logs - xp.safe_log(1.0 - values)


def unlinked(xp: Ops, link: str, links: Array) -> Array:
    if link == "identity":
        return links
    if link == "shares":
        return xp.exp(log_shares(xp, links))
    return xp.exp(links if link == "log" else -xp.softplus(-links))


def log_slope(xp: Ops, link: str, links: Array) -> Array:
    """Return the log of the derivative of each value by its link."""
    if link == "logit":
        return -xp.softplus(links) - xp.softplus(-links)
    return links * float(link == "log")


def to_coefficients(xp: Ops, runs: Runs, values: Array) -> Array:
    """Return the coefficients of all the reported values."""
    parts = []
    done = 0
    for link, size in runs:
        parts.append(linked(xp, link, values[..., done : done + size]))
        done += size
    return xp.join(parts)


def from_coefficients(xp: Ops, runs: Runs, coef: Array) -> Array:
    """Return all the reported values."""
    parts = []
    done = 0
    for link, size in runs:  # the weights, which have a coefficient fewer, come last
        parts.append(unlinked(xp, link, coef[..., done : done + size]))
        done += size
    return xp.join(parts)
