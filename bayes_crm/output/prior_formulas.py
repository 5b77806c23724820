"""A posterior's priors as formulas, from the texts that it keeps and saves."""

import re
from collections.abc import Mapping

_FACTOR = ", times Jeffreys's factor"
_SYMBOLS = (
    (r"the cumulative hazard by time (\S+)", r"H(\1)"),
    (r"hazard at time (\S+)", r"h(\1)"),
)


def _formula(name: str, text: str) -> str:
    distribution, _, quantity = text.partition(" on ")
    if not quantity:
        return f"{name} ~ {distribution}"
    for words, symbol in _SYMBOLS:
        quantity = re.sub(words, symbol, quantity)
    return f"{name}: {quantity} ~ {distribution}"


def prior_formulas(priors: Mapping[str, str]) -> list[str]:
    """Return a line for each parameter, and then one for each factor that several share."""
    lines = []
    sharing: dict[str, list[str]] = {}
    for name, text in priors.items():
        own, has_factor, factor = text.partition(_FACTOR)
        lines.append(_formula(name, own))
        if has_factor:
            sharing.setdefault(factor, []).append(name)
    for factor, names in sharing.items():
        shown = factor.removesuffix("^1")
        line = f"the joint density of {', '.join(names)} is multiplied by Jeffreys's factor{shown}"
        if factor:
            line += ", where I is the expected information of the test"
        if "+ P" in factor:
            line += ", P that of your priors," if "b^" in factor else " and P that of your priors"
        if "b^" in factor:
            line += " and b the mean slope of its Weibull plot"
        lines.append(line)
    return lines
