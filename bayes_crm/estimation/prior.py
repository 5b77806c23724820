"""From a description, and perhaps data, to the record of its prior."""

from bayes_crm.answers.prior_record import PriorRecord
from bayes_crm.answers.record import FitRecord
from bayes_crm.bayes.priors.assignment import assign, check_drawn_with
from bayes_crm.bayes.priors.without_data import check_free_of_data, placeholder_data
from bayes_crm.bayes.sample_prior import sample_prior
from bayes_crm.data.reader import Source, read
from bayes_crm.errors import ModelError
from bayes_crm.likelihood.earlier.description import EarlierTest
from bayes_crm.likelihood.earlier.pooling import bind_with
from bayes_crm.spec.description import Spec

DRAWS = 4000


def prior_of(
    spec: Spec,
    data: Source | None,
    seed: int | None,
    draws: int = DRAWS,
    earlier: tuple[EarlierTest, ...] = (),
) -> PriorRecord:
    """Draw from the prior. The warnings are kept in the result, not issued."""
    if earlier and data is None:
        raise ModelError(
            "A prior with an earlier test needs the new data too, since both set the defaults. "
            "For what the earlier test says alone, use model.sample on its data."
        )
    frame = placeholder_data(spec) if data is None else read(data)
    likelihood = bind_with(spec, frame, earlier)
    if not likelihood.layout.size:
        raise ModelError("Every parameter is fixed, so there is no prior. Use model.given({}).")
    if data is None:
        check_free_of_data(likelihood)
    result = sample_prior(likelihood, draws, seed)
    notes = (*likelihood.layout.warnings(likelihood.patterns), *result.warnings)
    return PriorRecord(frame, likelihood, result._replace(warnings=notes), data is not None)


def prior_behind(posterior: FitRecord) -> PriorRecord:
    """Draw from the prior that a posterior was sampled under."""
    likelihood = posterior.likelihood
    check_drawn_with(assign(likelihood.pooled), posterior.posterior.priors)
    result = sample_prior(likelihood, DRAWS, posterior.posterior.seed)
    return PriorRecord(posterior.frame, likelihood, result, has_data=True)
