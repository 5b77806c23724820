"""Evidences of several models of the same data, under priors that make their ratios meaningful."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from bayes_crm.bayes import convergence
from bayes_crm.bayes.evidence.comparison_priors import WIDE, Term, comparison_priors, terms_of
from bayes_crm.bayes.evidence.marginal import LogEvidence, has_converged, integrate
from bayes_crm.bayes.priors.assigned import Assigned, Priors
from bayes_crm.bayes.priors.assignment import LAG_AT_CENTRE, first_choices, on_reported
from bayes_crm.bayes.priors.distributions import Prior
from bayes_crm.bayes.sample import draw_under
from bayes_crm.errors import FitError, ModelError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.spec.other_family import holds_in_any_family

_VAGUE_ALPHA = 0.05  # of a gamma, which then spreads over many powers of ten
_LONGER = 4  # times the draws, for a second run
_OF_THE_FAMILY = ("shape", "level", "slope")  # roles whose values mean nothing to another family
_SHARED_VAGUE = (
    "The models share vague priors, so their Bayes factor can depend on the time unit, and on "
    "extreme values that only those priors allow. Compare it with that under the default priors."
)


class Member(NamedTuple):
    """One model of a comparison."""

    likelihood: Likelihood
    priors: Priors
    added: tuple[int, ...]  # the coordinates that another member lacks, or has another prior for
    seed: int

    def _draw(self, least: int = 0) -> tuple[np.ndarray, bool]:
        coef, stats = draw_under(self.likelihood, self.priors, self.seed, least, show=True)
        return coef, has_converged(convergence.mixing(self.likelihood, coef), stats)

    def log_evidence(self) -> LogEvidence:
        """Sample under the comparison's priors, and return the evidence."""
        coef, is_converged = self._draw()
        if not is_converged:  # the user cannot lengthen this run, which is not the fit's own
            coef, is_converged = self._draw(_LONGER * coef.shape[0] * coef.shape[1])
        found = integrate(self.likelihood, self.priors, coef, self.seed, is_converged)
        if any(map(_is_vague, self.priors.each)):
            return replace(found, warnings=(*found.warnings, _SHARED_VAGUE))
        return found


def _is_vague(assigned: Assigned) -> bool:
    prior = assigned.prior
    return prior.name in ("Gamma", "InverseGamma") and prior.arguments[0] < _VAGUE_ALPHA


def _statement(assigned: Assigned) -> tuple[object, ...]:
    """Return what two models' priors of one term must share to be the same."""
    return assigned.prior, assigned.reported, assigned.name if assigned.is_derived else None


def _tested(likelihood: Likelihood, every: Sequence[Likelihood]) -> dict[str, float]:
    """Return the parameters of one model that others hold fixed, each with the mean value."""
    layout = likelihood.layout
    found: dict[str, list[float]] = {}
    for other in (each.layout for each in every):
        for name, value in other.fixed.items():
            is_comparable = other.family == layout.family or holds_in_any_family(name)
            if name in layout.names and is_comparable:
                found.setdefault(name, []).append(value)
    return {name: fmean(values) for name, values in found.items()}


def _identities(likelihood: Likelihood, terms: list[Term]) -> list[Hashable]:
    """Return for each coordinate what another must match to be the same reported parameter."""
    spec = likelihood.spec
    found: list[Hashable] = []
    for term, parameter in zip(terms, likelihood.coordinates.parameters, strict=False):
        block = parameter.block
        family = spec.family if parameter.role in _OF_THE_FAMILY else None
        bridge = spec.bridge if block.parameter == "lag" else None
        # An intercept is the value where all the other terms are 0, so it changes with them.
        is_intercept = block.kind == "formula" and parameter.role not in ("slope", "lag_slope")
        formula = frozenset(block.terms) if is_intercept else None
        found.append((term, block.variable, family, bridge, formula))
    return found


def _like_a_formula(likelihood: Likelihood, priors: Priors) -> Priors:
    """Give a lag the default prior of a formula's centre, so that only the slopes are compared."""
    each = list(priors.each)
    alpha, beta = LAG_AT_CENTRE.arguments
    for place in (place for place in likelihood.layout.lags if each[place].by_default):
        prior = Prior("Gamma", (alpha, beta / likelihood.coordinates.lag_limits[place]))
        each[place] = on_reported(likelihood.layout.block_at(place), each[place].name, prior)
    return priors._replace(each=tuple(each))


def _differ_in_priors_only(likelihoods: Sequence[Likelihood]) -> bool:
    first, *others = (each.spec.keywords() | {"priors": None} for each in likelihoods)
    return all(other == first for other in others)


def _with_shared_statements(
    likelihoods: Sequence[Likelihood], terms: list[list[Term]], choices: list[Priors]
) -> list[Priors]:
    """Let a prior that is stated in one model replace the other's default for that parameter."""
    stated: dict[Hashable, Assigned] = {}
    identities = list(map(_identities, likelihoods, terms))
    for own, priors in zip(identities, choices, strict=True):
        for identity, assigned in zip(own, priors.each, strict=True):
            if not assigned.is_derived and (not assigned.by_default or _is_vague(assigned)):
                stated.setdefault(identity, assigned)
    found = []
    for likelihood, own, priors in zip(likelihoods, identities, choices, strict=True):
        each = list(priors.each)
        for place, identity in enumerate(own):
            is_open = each[place].by_default and not each[place].is_derived
            if identity in stated and is_open and not _is_vague(each[place]):
                block = likelihood.layout.block_at(place)
                lent = on_reported(block, each[place].name, stated[identity].prior)
                each[place] = lent._replace(by_default=stated[identity].by_default)
        found.append(priors._replace(each=tuple(each)))
    return found


def _check_not_vague(member: Member) -> None:
    likelihood = member.likelihood
    roles = [parameter.role for parameter in likelihood.coordinates.parameters]
    vague = [
        member.priors.each[place].name
        for place in member.added
        if _is_vague(member.priors.each[place])
        or (likelihood.spec.priors == "vague" and roles[place] in _OF_THE_FAMILY)
    ]
    if vague:
        raise ModelError(
            f"The prior of {', '.join(vague)} is vague, and the models do not share it. The Bayes "
            "factor would be arbitrary: a wider prior always lowers the evidence. Use the default "
            "priors, or state one that you believe."
        )


def _check_wide_priors_cancel(members: Sequence[Member]) -> None:
    unmatched = [
        member.priors.each[place].name
        for member in members
        for place in member.added
        if member.priors.each[place].prior == WIDE and not member.priors.each[place].reported
    ]
    if unmatched:
        raise ModelError(
            f"{unmatched[0]} has the wide default prior, but in another model the rate or scale "
            "is fixed or has your prior. The Bayes factor would be arbitrary: it would depend on "
            "that width. State a prior for the rate or scale in every model, or in none."
        )


def _borrows_a_failure(likelihood: Likelihood) -> bool:
    """Whether every mode has, by weight, an earlier failure to take the wide prior's place."""
    if likelihood.power_prior is None:
        return False
    sample = likelihood.power_prior.sample
    known = sample.cause >= 0
    modes = len(likelihood.layout.causes) or 1
    borrowed = np.bincount(sample.cause[known], sample.count[known], modes)
    return bool(borrowed.min().round(9) >= 1)


def _check_borrowing(likelihoods: Sequence[Likelihood]) -> None:
    """Refuse unless the earlier tests replace the wide prior in every model, or are the same."""
    samples = [each.power_prior.sample if each.power_prior else None for each in likelihoods]
    is_same = len({sample and sample.fingerprint() for sample in samples}) == 1
    if not (is_same or all(map(_borrows_a_failure, likelihoods))):
        raise ModelError(
            "The models borrow differently from earlier tests, and one borrows less than one "
            "failure. The Bayes factor would be arbitrary: it would depend on the width of that "
            "model's priors. Give every model the same earlier= and earlier_weight=."
        )


def members_of(
    likelihoods: Sequence[Likelihood], seeds: Sequence[int], shares_statements: bool = True
) -> list[Member]:
    """Give models of the same data the priors of their comparison, or raise a `ModelError`.

    With `shares_statements`, a prior that only one model states is the other's too, unless the
    priors are all that there is to compare.
    """
    likelihoods = [likelihood.pooled for likelihood in likelihoods]
    _check_borrowing(likelihoods)
    tested = [_tested(likelihood, likelihoods) for likelihood in likelihoods]
    terms = list(map(terms_of, likelihoods, tested))
    shared = set.intersection(*map(set, terms))
    choices = [first_choices(likelihood) for likelihood in likelihoods]
    if any(likelihood.spec.lag_formula for likelihood in likelihoods):
        choices = list(map(_like_a_formula, likelihoods, choices))
    if shares_statements and not _differ_in_priors_only(likelihoods):
        choices = _with_shared_statements(likelihoods, terms, choices)
    chosen = [
        comparison_priors(likelihood, plain, shared, own)
        for likelihood, plain, own in zip(likelihoods, choices, tested, strict=True)
    ]
    stated = [
        [(term, *_statement(each)) for term, each in zip(own, priors.each, strict=True)]
        for own, priors in zip(terms, chosen, strict=True)
    ]
    alike = set.intersection(*map(set, stated))
    members = [
        Member(likelihood, priors, tuple(i for i, x in enumerate(own) if x not in alike), seed)
        for likelihood, priors, own, seed in zip(likelihoods, chosen, stated, seeds, strict=True)
    ]
    for member in members:
        _check_not_vague(member)
    _check_wide_priors_cancel(members)
    return members


def comparable_log_evidences(
    likelihoods: Sequence[Likelihood], seeds: Sequence[int]
) -> list[LogEvidence] | str:
    """Return log evidences whose differences are log Bayes factors, or why there are none.

    The models must be of the same data. Each costs about one short fit, and has its `warnings`.
    A member of an average answers under its own priors, so it is not weighed under another's.
    """
    try:
        members = members_of(likelihoods, seeds, shares_statements=False)
        return [member.log_evidence() for member in members]
    except (ModelError, FitError) as error:
        return str(error)
