"""The public Bayes factor."""

from bayes_crm.checks.bayes_factor import BayesFactor
from bayes_crm.checks.pairing import check_same_outcomes
from bayes_crm.errors import ModelError, warn
from bayes_crm.fits.posterior import Posterior


def bayes_factor(null: Posterior, full: Posterior) -> BayesFactor:
    """Weigh the evidence for one model against another of the same data.

    The models need not be nested. Priors that you stated are used as they are. The default priors
    are too wide for this purpose, so both models are sampled again, with the fits' seeds, under
    priors for comparison: the same for the parameters that they share, and of a realistic size
    for the others. The result does not depend on the unit of time.

    Parameters
    ----------
    null, full : Posterior
        Posteriors of the same data. Swapping them inverts the factor.

    Returns
    -------
    BayesFactor
        For `full` over `null`, with ``value``, ``probability`` (of `full`, at even prior odds),
        the added terms' ``priors``, and the table ``sensitivity``.

    Raises
    ------
    ModelError
        If the data differ, or if the factor would be arbitrary, as it is under ``priors="vague"``
        on a term that only one model has.

    Examples
    --------
    >>> factor = crm.bayes_factor(model.replace(lag=0).sample(data, seed=1), posterior)
    >>> round(factor.value), factor.priors
    (2, {'lag': 'Uniform(0, 44)'})
    """
    if not (isinstance(null, Posterior) and isinstance(full, Posterior)):
        raise ModelError(
            "bayes_factor takes two posteriors, from model.sample(data). For maximum likelihood "
            "fits, use nested_test or compare_models."
        )
    check_same_outcomes({"null": null._record, "full": full._record})
    result = BayesFactor(null._record.likelihood, full._record.likelihood, (null.seed, full.seed))
    warn(result.warnings)
    return result
