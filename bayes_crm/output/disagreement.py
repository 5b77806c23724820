"""A remark, for the command and the report, where MLE and Bayes disagree materially."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm.answers.in_use import Answer, Inquiry, answer
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.summaries import summary
from bayes_crm.answers.tables import LIMITS
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.stated_priors import with_stated_priors
from bayes_crm.output import text

_SHARE = 0.5  # of the longer distance from an estimate to its bound
_MONTE_CARLO_ERRORS = 3.0
_USUAL_PROBS = (0.9, 0.95)
_MOST_SHOWN = 2
_SUREST = 1e-9  # reliabilities nearer than this to 0 or 1 count as equal
_ROUNDING = 1e-6
_SCALES = {"life": "log", "acceleration_factor": "log", "reliability": "log hazard"}


class _Pair(NamedTuple):
    """One quantity by both methods, each as its estimate, lower bound and upper bound."""

    name: str
    scale: str  # on which distances are measured
    mle: pd.Series
    bayes: pd.Series
    bounds: tuple[str, ...]  # those that are compared with each other


def _on_scale(limits: pd.Series, scale: str) -> pd.Series:
    """Return limits on a scale with no ends, keeping their order."""
    values = limits[list(LIMITS)].astype(float)
    if scale == "log":
        return np.log(values)
    if scale == "logit":
        return np.log(values) - np.log1p(-values)
    if scale == "log hazard":
        return -np.log(-np.log(values.clip(_SUREST, 1 - _SUREST)))
    return values


def _monte_carlo_share(posterior: FitRecord, tail: float) -> float:
    """Return a generous Monte Carlo error of a bound, over its distance from the median."""
    normal = NormalDist()
    z = normal.inv_cdf(1 - tail)
    ess = posterior.posterior.mixing[:, :2].min()
    return float(_MONTE_CARLO_ERRORS * np.sqrt(tail * (1 - tail) / ess) / (normal.pdf(z) * z))


def _figure(pair: _Pair, value: float) -> str:
    return text.reliability(value) if pair.scale == "log hazard" else text.figure(value)


def _contrast(pair: _Pair, limit: str) -> str:
    """Return one limit by both methods, and their ratio where that has a meaning."""
    mle = pair.mle[limit]
    bayes = pair.bayes[limit]
    words = f"{_figure(pair, mle)} by MLE and {_figure(pair, bayes)} by Bayes"
    low, high = sorted((mle, bayes))
    if pair.scale == "log" and low > 0 and high < math.inf:
        return f"{words} (a factor of {high / low:.3g})"
    return words


def _finding(pair: _Pair, interval: Interval, noise: float) -> str | None:
    """Say how the two methods differ on a quantity, if they do so beyond Monte Carlo error."""
    mle = _on_scale(pair.mle, pair.scale)
    bayes = _on_scale(pair.bayes, pair.scale)
    level = f"{100 * interval.prob:g}%"
    for side in ("lower", "upper") if interval.side == "both" else (interval.side,):
        outward = 1 if side == "upper" else -1
        reach = [abs(limits[side] - limits["estimate"]) for limits in (mle, bayes)]
        margin = noise * reach[1] if math.isfinite(reach[1]) else 0.0
        margin = max(margin, _ROUNDING * abs(np.nan_to_num(bayes["estimate"], posinf=0, neginf=0)))
        for own, other, whose, bound in (
            (mle, bayes, "the MLE is beyond the posterior's", pair.bayes[side]),
            (bayes, mle, "the posterior estimate is beyond the MLE's", pair.mle[side]),
        ):
            if outward * (own["estimate"] - other[side]) > margin:
                return (
                    f"The estimate of {pair.name} is {_contrast(pair, 'estimate')}: {whose} "
                    f"{level} {side} bound, {_figure(pair, bound)}."
                )
        if side not in pair.bounds:
            continue
        # A bound at the end of the range is no measure, so then any finite one differs from it.
        longer = max((x for x in reach if math.isfinite(x)), default=math.inf)
        if abs(mle[side] - bayes[side]) > _SHARE * longer + margin:
            return f"The {level} {side} bound on {pair.name} is {_contrast(pair, side)}."
    return None


def _answer_pairs(mle: pd.DataFrame, bayes: pd.DataFrame, side: str) -> list[_Pair]:
    """Return lives, reliabilities and the rest. Of an interval, users act on the lower bound."""
    pairs = []
    for name, row in mle.iterrows():
        is_main = row["quantity"] in ("life", "reliability")
        bounds = ("upper" if side == "upper" else "lower",) if is_main else ()
        scale = _SCALES.get(row["quantity"], "identity")
        pairs.append(_Pair(str(name), scale, row, bayes.loc[name], bounds))
    return pairs


def _parameter_pairs(mle: FitRecord, bayes: FitRecord, interval: Interval) -> list[_Pair]:
    """Return the parameters that have a finite MLE.

    A posterior gives its median and equal tails, since skewness alone moves a mean or an HPD bound.
    """
    classical = summary(mle, interval)
    posterior = summary(bayes, interval._replace(method="equal"))
    posterior["estimate"] = posterior["median"]
    layout = mle.layout
    # The bounds of a lag, a cure fraction or an SD often lie at the end of the range.
    of_family = {
        name
        for block in layout.blocks
        if block.parameter in layout.family.parameters
        for name in block.names
    }
    pairs = []
    for name, link in zip(layout.names, layout.links, strict=True):
        # An earlier test may bring other categories, and another baseline.
        if name not in mle.estimate.at_boundary and layout.names == bayes.layout.names:
            bounds = ("lower", "upper") if name in of_family else ()
            pairs.append(_Pair(name, link, classical.loc[name], posterior.loc[name], bounds))
    return pairs


def _advice(posterior: FitRecord) -> str:
    if posterior.earlier:
        return (
            "The posterior borrows from an earlier test, and the MLE does not. Report the "
            "posterior if that test was of the same product, and say that the answer depends on it."
        )
    if stated := with_stated_priors(posterior.layout):
        return (
            f"The posterior uses your prior for {', '.join(stated)}, and the MLE does not. Report "
            "the posterior if you can justify that prior, and say that the answer depends on it."
        )
    return (
        "These data give little information, so the result depends on the method. Report the more "
        "conservative one, add data, or state a prior from real knowledge."
    )


def _same_likelihood(first: FitRecord, second: FitRecord) -> bool:
    no_priors = {"priors": None}
    return first.spec.keywords() | no_priors == second.spec.keywords() | no_priors


def disagreements(
    fits: Sequence[FitRecord], answers: Sequence[Answer], inquiry: Inquiry
) -> list[str]:
    """Compare an MLE with a posterior: on their `answers` if asked for, or on the parameters."""
    methods = [fit.method for fit in fits]
    classical = next((name for name in ("direct", "em") if name in methods), None)
    if classical is None or "bayes" not in methods:
        return []
    places = methods.index(classical), methods.index("bayes")
    mle, bayes = (fits[i] for i in places)
    if not _same_likelihood(mle, bayes):
        return []
    # Any two estimates lie outside narrow enough intervals, and far tails have too few draws.
    is_usual = _USUAL_PROBS[0] <= inquiry.prob <= _USUAL_PROBS[1]
    judged = inquiry if is_usual else inquiry._replace(prob=_USUAL_PROBS[1])
    if inquiry.asked:
        first, second = (answers[i] if is_usual else answer(fits[i], judged) for i in places)
        pairs = _answer_pairs(first.table, second.table, judged.side)
    else:
        pairs = _parameter_pairs(mle, bayes, judged.interval)
    with np.errstate(all="ignore"):
        noise = _monte_carlo_share(bayes, judged.interval.tail)
        found = [words for pair in pairs if (words := _finding(pair, judged.interval, noise))]
    if not found:
        return []
    sentences = ["MLE and Bayes disagree.", *found[:_MOST_SHOWN]]
    if len(found) > _MOST_SHOWN:
        sentences.append(f"They also differ on {len(found) - _MOST_SHOWN} more.")
    if not inquiry.asked:
        sentences.append("The Bayes values here are medians and equal-tailed credible bounds.")
    return [" ".join([*sentences, _advice(bayes)])]
