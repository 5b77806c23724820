"""How each bound is computed. Every answer, summary, plot and study gets its bounds here.

The fit and the user's `interval=` choose one of five classes, by the tables below:

    EqualTails       quantiles of the posterior draws
    HighestDensity   the shortest interval of the draws, by ArviZ; one side alone is a quantile
    Wald             the estimate ± z standard errors, on an unbounded scale
    LikelihoodRatio  the extremes of the quantity where the deviance is at most z²
    CorrectedRatio   the same with the small-sample correction r*, or Wald's bounds where there
                     are so many failures that the two agree

The last three bound a quantile of life by inverting their own band for survival, in
`survival_band.py`, where they cannot bound it directly:

    all three        under a cycle or a long log of stress
    Wald             where, with a cure fraction, the upper band never falls to 1 − p
    the two ratios   for the lower bound, where a cure fraction makes the estimate infinite

In a summary, `CorrectedRatio` bounds an estimated lag by its profile, and `Wald` gives no bound on
the side to which an estimate has diverged.
"""

from bayes_crm.errors import ModelError
from bayes_crm.intervals.credible import EqualTails, HighestDensity
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.likelihood_ratio import CorrectedRatio, LikelihoodRatio
from bayes_crm.intervals.method import Fitted, IntervalMethod
from bayes_crm.intervals.wald import Wald

Choices = dict[str, type[IntervalMethod]]
"""The class for each value of `interval=`."""

_MLE: Choices = {"auto": CorrectedRatio, "likelihood": LikelihoodRatio, "wald": Wald}
_WALD_ONLY: Choices = {"auto": Wald, "wald": Wald}
_POSTERIOR: Choices = {"auto": EqualTails, "equal": EqualTails, "hpd": HighestDensity}

_FOR_ANSWERS = {"direct": _MLE, "em": _MLE, "least_squares": _WALD_ONLY, "bayes": _POSTERIOR}
# A posterior's parameters have HPD intervals by default, as in Kannan and Kundu's papers.
_FOR_PARAMETERS = _FOR_ANSWERS | {"bayes": _POSTERIOR | {"auto": HighestDensity}}
# The likelihood is integrated over the effects of the tested lots, so it has no ratio for them.
_FOR_TESTED_LOTS = _FOR_ANSWERS | {"direct": _WALD_ONLY}


def method_for(fit: Fitted, interval: Interval, parameters: bool = False) -> IntervalMethod:
    """Return what computes a fit's bounds: on its answers, or else on its `parameters`."""
    interval = check_interval(interval, fit.method)
    if fit.has_effects:
        choices = _FOR_TESTED_LOTS[fit.method]
        if interval.method not in choices:
            raise ModelError(
                "A tested lot's effect is not a parameter of the likelihood, so its bounds are "
                "Wald's. Leave out interval=, or use model.sample(data)."
            )
    else:
        choices = (_FOR_PARAMETERS if parameters else _FOR_ANSWERS)[fit.method]
    return choices[interval.method](fit, interval)


def check_interval(interval: Interval, estimator: str) -> Interval:
    """Return the options, or refuse them if a fit by this estimator does not take them."""
    interval = interval.checked()
    if interval.method not in (names := list(_FOR_ANSWERS[estimator])):
        known = ", ".join(map(repr, names))
        raise ModelError(f"For this fit, interval must be one of {known}, not {interval.method!r}.")
    return interval


def check_unused(interval: Interval) -> None:
    """Check the options of an answer that has no bounds: any that some fit would take."""
    interval.checked()
    names = sorted({name for choices in _FOR_ANSWERS.values() for name in choices})
    if interval.method not in names:
        known = ", ".join(map(repr, names))
        raise ModelError(f"interval must be one of {known}, not {interval.method!r}.")
