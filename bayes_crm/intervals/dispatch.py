"""How each bound is computed. Every answer, summary, plot and study gets its bounds here.

The fit and the user's `interval=` choose one of six classes, by the tables below:

    EqualTails       quantiles of the posterior draws
    HighestDensity   the shortest interval of the draws, by ArviZ; one side alone is a quantile
    Wald             the estimate ± z standard errors, on an unbounded scale
    LikelihoodRatio  the extremes of the quantity where the deviance is at most z²
    CorrectedRatio   the same with the small-sample correction r*, or Wald's bounds where there
                     are so many failures that the two agree
    ChiSquared       the exact bounds of a count of failures, where only the level is estimated

The last four bound a quantile of life by inverting their own band for survival, in
`survival_band.py`, where they cannot bound it directly:

    all four         under a cycle or a long log of stress
    Wald             where, with a cure fraction, the upper band never falls to 1 − p
    the two ratios   for the lower bound, where a cure fraction makes the estimate infinite

In a summary, `CorrectedRatio` bounds an estimated lag by its profile, and `Wald` gives no bound on
the side to which an estimate has diverged.

An average of fits combines its members' bounds, each found as above, by one of two more classes:

    MixedDraws       the weighted draws of several posteriors
    TailAreas        the weighted tail areas of several MLEs

Both also give the envelope of their members' bounds.
"""

from collections.abc import Mapping, Sequence

from bayes_crm.errors import ModelError, suggest
from bayes_crm.intervals.chi_squared import ChiSquared
from bayes_crm.intervals.credible import EqualTails, HighestDensity
from bayes_crm.intervals.interval import Interval
from bayes_crm.intervals.likelihood_ratio import CorrectedRatio, LikelihoodRatio
from bayes_crm.intervals.method import Fitted, IntervalMethod
from bayes_crm.intervals.mixture import ENVELOPE, Member, MixedDraws, Mixture
from bayes_crm.intervals.tail_areas import TailAreas
from bayes_crm.intervals.wald import Wald
from bayes_crm.spec.labels import find

Choices = dict[str, type[IntervalMethod]]
"""The class for each value of `interval=`."""

_MLE: Choices = {"auto": CorrectedRatio, "likelihood": LikelihoodRatio, "wald": Wald}
_ONE_MLE: Choices = _MLE | {"chi_squared": ChiSquared}
_WALD_ONLY: Choices = {"auto": Wald, "wald": Wald}
_POSTERIOR: Choices = {"auto": EqualTails, "equal": EqualTails, "hpd": HighestDensity}

_FOR_ANSWERS = {
    "direct": _ONE_MLE,
    "em": _ONE_MLE,
    "least_squares": _WALD_ONLY,
    "bayes": _POSTERIOR,
}
_FOR_ANSWERS["prior"] = _POSTERIOR
# A posterior's parameters have HPD intervals by default, as in Kannan and Kundu's papers.
_FOR_PARAMETERS = _FOR_ANSWERS | {"bayes": _POSTERIOR | {"auto": HighestDensity}}
# The likelihood is integrated over the effects of the tested lots, so it has no ratio for them.
_FOR_TESTED_LOTS = _FOR_ANSWERS | {"direct": _WALD_ONLY}

_MIXTURES: dict[str, type[Mixture]] = {"mle_average": TailAreas, "bayes_average": MixedDraws}
_NAMES = {estimator: list(choices) for estimator, choices in _FOR_ANSWERS.items()}
_NAMES |= {"mle_average": [*_MLE, ENVELOPE], "bayes_average": [*_POSTERIOR, ENVELOPE]}

_KINDS: dict[type[IntervalMethod], str] = {
    CorrectedRatio: "corrected likelihood-ratio confidence",
    LikelihoodRatio: "likelihood-ratio confidence",
    Wald: "Wald confidence",
    ChiSquared: "chi-squared confidence",
    EqualTails: "equal-tailed credible",
    HighestDensity: "HPD credible",
}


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


def mixture_for(estimator: str, members: Sequence[Member]) -> Mixture:
    """Return what computes an average's bounds."""
    return _MIXTURES[estimator](members)


def interval_names(estimator: str) -> list[str]:
    """Return the values of `interval=` that a fit by this estimator takes."""
    return _NAMES[estimator]


def check_interval(interval: Interval, estimator: str) -> Interval:
    """Return the options, or refuse them if a fit by this estimator does not take them."""
    interval = interval.checked()
    if interval.method not in (names := _NAMES[estimator]):
        known = ", ".join(map(repr, names))
        message = f"For this fit, interval must be one of {known}, not {interval.method!r}."
        if interval.method == ENVELOPE:
            message += " An envelope is of several fits; see average_models."
        raise ModelError(message)
    return interval


def for_each(estimators: Sequence[str], interval: Interval) -> list[Interval]:
    """Return each fit's options. A method that only some of the fits have is for those alone."""
    takes = [interval.method in _NAMES[estimator] for estimator in estimators]
    if not any(takes):
        check_interval(interval, estimators[-1])
    interval = interval.checked()
    return [interval if is_taken else interval._replace(method="auto") for is_taken in takes]


def by_name(
    estimators: Mapping[str, str], level: Interval, methods: str | Mapping[str, str]
) -> dict[str, Interval]:
    """Return the options of some named fits, given one method for all or a method for each."""
    if not isinstance(methods, Mapping):
        each = for_each(list(estimators.values()), level._replace(method=methods))
        return dict(zip(estimators, each, strict=True))
    found = dict.fromkeys(estimators, level.checked())
    for key, method in methods.items():
        if (name := key if key in estimators else find(str(key), estimators)) is None:
            raise ModelError(
                f"interval names {key!r}, which is not one of the fits. {suggest(key, estimators)}"
            )
        try:
            found[name] = check_interval(level._replace(method=method), estimators[name])
        except ModelError as error:
            raise ModelError(f"{name}: {error}") from None
    return found


def parameter_kind(estimator: str, interval: Interval) -> str:
    """Return what a fit's bounds on its parameters are, as in "95% HPD credible interval"."""
    method = _FOR_PARAMETERS[estimator][interval.method]
    if interval.side == "both":
        return f"{interval} {_KINDS[method]} interval"
    return f"{interval} {'credible' if issubclass(method, EqualTails) else _KINDS[method]} bound"


def check_unused(interval: Interval) -> None:
    """Check the options of an answer that has no bounds: any that some fit would take."""
    interval.checked()
    names = sorted({name for choices in _FOR_ANSWERS.values() for name in choices})
    if interval.method not in names:
        known = ", ".join(map(repr, names))
        raise ModelError(f"interval must be one of {known}, not {interval.method!r}.")
