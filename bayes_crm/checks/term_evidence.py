"""The evidence for an estimated lag and for cure, each against the same model without it."""

from collections.abc import Mapping, Sequence
from weakref import WeakKeyDictionary

from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.checks.bayes_factor import BayesFactor
from bayes_crm.errors import DataError, FitError, ModelError
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.earlier.pooling import bind_with
from bayes_crm.likelihood.prior_keys import prior_keys
from bayes_crm.spec.description import Spec
from bayes_crm.spec.fixed import variable_of

Evidence = dict[str, BayesFactor | str]
"""By term, its Bayes factor or the reason why there is none."""

_ABSENT = {"lag": 0, "cure": False}
_VARIABLES = {"lag": ("lag", "log_lag"), "cure": ("cure", "logit_cure")}
_MOST_COST = 5000  # numbers in an array; a larger fit leaves its Bayes factors to the user
_done = WeakKeyDictionary[FitRecord, Evidence]()


def _without(record: FitRecord, term: str) -> Likelihood:
    layout = record.layout
    keywords = {**record.spec.named, term: _ABSENT[term]}
    if isinstance(priors := record.spec.priors, Mapping):
        blocks = [block for block in layout.blocks if block.parameter == term]
        own = {key for b in blocks for name in b.names for key in prior_keys(layout, b, name)}
        keywords["priors"] = {key: text for key, text in priors.items() if key not in own}
    keywords["fixed"] = {
        name: value
        for name, value in keywords.get("fixed", {}).items()
        if variable_of(name) not in _VARIABLES[term]
    }
    return bind_with(Spec(**keywords), record.frame, record.earlier)


def _for_term(record: FitRecord, term: str) -> BayesFactor | str:
    if record.likelihood.pooled.cost > _MOST_COST:
        return "For a fit of this size, run bayes_factor() on its own."
    try:
        null = _without(record, term)
        if not null.layout.size:
            return "Without it the model has no parameter to estimate."
        return BayesFactor(null, record.likelihood, (record.posterior.seed,) * 2)
    except (DataError, FitError, ModelError) as error:
        return str(error)


def term_evidence(fits: Sequence[FitRecord]) -> Evidence:
    """Return the evidence for the terms of the last posterior, if any. It is worked out once."""
    record = next((fit for fit in reversed(fits) if isinstance(fit, PosteriorRecord)), None)
    if record is None:
        return {}
    if record not in _done:
        estimated = {block.parameter for block in record.layout.blocks if block.names}
        _done[record] = {term: _for_term(record, term) for term in _ABSENT if term in estimated}
    return _done[record]
