"""Which parameters the keys of the user's `priors` refer to."""

from bayes_crm.likelihood.derived_keys import statements
from bayes_crm.likelihood.derived_quantities import OfLevel
from bayes_crm.likelihood.layout import Layout
from bayes_crm.likelihood.prior_keys import claim_on


def with_stated_priors(layout: Layout) -> list[str]:
    """Return the parameters that `priors=` names, or names a derived quantity in place of."""
    replaced = {layout.names[statement.place] for statement in statements(layout)}
    return [
        name
        for block in layout.blocks
        for name in block.names
        if name in replaced or claim_on(layout, block, name)
    ]


def _shared_by_unlike_terms(layout: Layout, replaced: set[str]) -> list[str]:
    notes = []
    for block in (b for b in layout.blocks if b.kind == "formula" and "Intercept" in b.terms):
        claims = {n: claim_on(layout, block, n) for n in block.names if n not in replaced}
        intercept = f"{block.variable}[Intercept]"
        shared = claims.pop(intercept, None)
        if shared is None or not (slopes := [n for n, claim in claims.items() if claim == shared]):
            continue
        remedy = f"Give each its own prior, as in {slopes[0]!r}"
        if block.parameter in ("rate", "scale"):
            remedy += ", and state the intercept through a life, as in 'B10 at volts=2'"
        notes.append(
            f"The prior on {shared.key!r} applies to the intercept and the slopes alike: "
            f"{', '.join([intercept, *slopes])}. The intercept is the value where every term is 0, "
            f"so a range that suits a slope can make the answers precise and wrong. {remedy}."
        )
    return notes


def _ratio_of_unlike_rates(layout: Layout) -> str:
    family = layout.family
    name = family.shape_name
    note = (
        f"The prior on rate_ratio compares steps whose {name} differs, so the order of the rates "
        "need not be that of the hazards or the lives. "
    )
    if family.log_rate_power is not None:
        note += "A rate's unit is time^-shape, so this prior also changes with the time unit. "
    return f"{note}To order the lives, give all steps one {name}, with {name}='1'."


def statement_warnings(layout: Layout) -> list[str]:
    """Warn of priors that probably do not say what the user meant."""
    stated = statements(layout)
    notes = _shared_by_unlike_terms(layout, {layout.names[each.place] for each in stated})
    shape = layout.spec.arguments.get(layout.family.shape_name or "")
    has_ratio = any(isinstance(s.quantity, OfLevel) and s.quantity.in_rates for s in stated)
    if has_ratio and isinstance(shape, str) and shape != "1":
        notes.append(_ratio_of_unlike_rates(layout))
    for statement in stated:
        if statement.patterns is None:
            continue
        new = set(layout.warnings(statement.patterns)) - set(layout.warnings())
        notes += [f"For the prior on {statement.name!r}: {note}" for note in sorted(new)]
    return notes


def sampling_remedy(layout: Layout) -> str:
    """Return the advice to sample, for where the likelihood alone gives no estimate."""
    if stated := with_stated_priors(layout):
        return f"model.sample(data), which uses your prior for {', '.join(stated)}"
    return "model.sample(data) with a prior"
