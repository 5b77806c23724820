"""Results as text, for a terminal and for a notebook."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_crm._support.console import printable
from bayes_crm._support.wording import reworded
from bayes_crm.answers import summaries
from bayes_crm.answers.average_record import AnyRecord
from bayes_crm.answers.derived import quoted, scale_names
from bayes_crm.answers.record import FitRecord
from bayes_crm.answers.tables import LIMITS
from bayes_crm.bayes.priors.assignment import first_choices
from bayes_crm.bayes.sample_prior import EXACT
from bayes_crm.errors import counted, listed_with_and
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.likelihood.data_warnings import unused_columns
from bayes_crm.likelihood.strata import counts_by_step
from bayes_crm.output.earlier_text import earlier_lines
from bayes_crm.output.prior_formulas import prior_formulas
from bayes_crm.spec.fixed import in_words
from bayes_crm.spec.formula import parse

_MOST_NAMES = 50
_SAMPLERS = {
    "gibbs": "compiled Gibbs",
    "nuts": "NUTS",
    "slice": "slice sampling",
    "independence": "independence Metropolis",
    "smc": "sequential Monte Carlo",
}
_RULES = {
    "risk": "Cumulative risk: each step's hazard depends on the total test time",
    "exposure": "Cumulative exposure: t/scale is replaced by ∫ ds/scale(s)",
}
# A line does not break at a hyphen, which may be part of a flag.
_BULLET = textwrap.TextWrapper(100, "- ", "  ", break_on_hyphens=False)
LEAST_RELIABILITY = "0.000001"
MOST_RELIABILITY = "0.999999999"
_FORMATS = {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}


def label(record: AnyRecord) -> str:
    """Return the short name of a fit's method, for a legend or a column."""
    return _WORDING[record.method].label


def labels(fits: Sequence[AnyRecord]) -> list[str]:
    """Return a short name for each fit, numbering a second of one method."""
    names = list(map(label, fits))
    return [f"{name} 2" if name in names[:k] else name for k, name in enumerate(names)]


def interval_kinds(fits: Sequence[AnyRecord]) -> str:
    """Return "confidence", "credible", or both in the order of the fits."""
    return " and ".join(dict.fromkeys(_WORDING[fit.method].interval_kind for fit in fits))


def method_name(record: AnyRecord) -> str:
    """Return the full name of a fit's method."""
    return _WORDING[record.method].name


def title(record: FitRecord) -> str:
    """Return the method's name, and how any draws were made."""
    return _WORDING[record.method].title(record)


def _lag_cautions(record: FitRecord) -> list[str]:
    """Say where the kinks of several lags are known to make their intervals too narrow."""
    if record.spec.lag == "step" and len(record.layout.kinked) > 1:
        return ["in simulations, the intervals of a lag for each change are somewhat too narrow"]
    return []


def _posterior_title(record: FitRecord) -> str:
    result = record.posterior
    chains, draws = result.coef.shape[:2]
    how = f"{_SAMPLERS[result.sampler]}: {chains} × {draws:,} draws, seed {result.seed}"
    return f"{method_name(record)} ({how})"


def _posterior_details(record: FitRecord, level: Interval) -> dict[str, list[str]]:
    mixing = record.posterior.mixing
    diverged = record.posterior.stats.get("diverging")
    convergence = f"R-hat at most {mixing[:, 2].max():.3f}, ESS at least {mixing[:, :2].min():,.0f}"
    if diverged is not None and record.posterior.sampler == "nuts":
        convergence += f", {counted(diverged.sum(), 'divergence')}"
    fit = [f"estimate is the posterior mean; {level} HPD credible intervals", convergence]
    if medians := record.posterior.medians:
        fit.append(
            f"for {', '.join(medians)} it is the median, as the posterior mean is unstable (heavy "
            "tail)"
        )
    if record.spec.estimates_lag:
        fit.append("a lag's credible interval never includes 0; bayes_factor() tests for a lag")
    fit += _lag_cautions(record)
    if scale_names(record.layout):
        fit.append("a scale derived from a rate is a median, with an equal-tailed interval")
    return {
        "Fit": fit,
        "Earlier test": earlier_lines(record),
        "Priors": prior_formulas(record.posterior.priors),
    }


def _prior_title(record: FitRecord) -> str:
    return f"Prior ({len(record.draws):,} draws, seed {record.posterior.seed})"


def _prior_details(record: FitRecord, level: Interval) -> dict[str, list[str]]:
    result = record.posterior
    lines = [f"estimate is the prior mean; {level} equal-tailed credible intervals"]
    if result.medians:
        names = ", ".join(result.medians)
        lines.append(f"for {names} it is the median, as the mean is unstable (heavy tail)")
    if result.sampler == EXACT:
        lines.append("the draws are independent; their summaries have Monte Carlo error")
    elif record.earlier:
        size = f"an effective sample size of {result.mixing[0, 0]:,.0f}"
        lines.append(f"the draws include the earlier test, and have {size}")
        lines += earlier_lines(record)
    else:
        lines.append(
            "the draws are approximate: Jeffreys's factor enters by importance resampling, with "
            f"an effective sample size of {result.mixing[0, 0]:,.0f}"
        )
    if defaults := [
        each.name for each in first_choices(record.likelihood.pooled).each if each.by_default
    ]:
        lines.append(f"no prior is stated for {', '.join(defaults)}; a default states no belief")
    return {"Draws": lines, "Priors": prior_formulas(result.priors)}


def _least_squares_details(record: FitRecord, level: Interval) -> dict[str, list[str]]:
    line = f"sum of squares {record.estimate.trace[0]:.6g}"
    return {"Fit": [f"{line}; {level} sandwich confidence intervals"]}


def _mle_details(record: FitRecord, level: Interval) -> dict[str, list[str]]:
    aic, bic = summaries.information_criteria(record)
    line = f"log-likelihood {record.estimate.loglik:.3f}, AIC {aic:.2f}, BIC {bic:.2f}"
    kind = f"{level} corrected likelihood-ratio confidence intervals"
    return {"Fit": [line, kind, *_lag_cautions(record)]}


class _Wording(NamedTuple):
    """How the fits of one estimator are described."""

    label: str
    name: str
    details: Callable[[FitRecord, Interval], dict[str, list[str]]]
    title: Callable[[FitRecord], str] = method_name
    interval_kind: str = "confidence"


_WORDING = {
    "direct": _Wording("MLE", "Maximum likelihood", _mle_details),
    "em": _Wording("MLE", "Maximum likelihood, by EM", _mle_details),
    "least_squares": _Wording("least squares", "Least squares", _least_squares_details),
    "bayes": _Wording("Bayes", "Posterior", _posterior_details, _posterior_title, "credible"),
    "prior": _Wording("Prior", "Prior", _prior_details, _prior_title, "credible"),
}
_WORDING["mle_average"] = _WORDING["direct"]._replace(label="MLE average", name="Average of MLEs")
_WORDING["bayes_average"] = _WORDING["bayes"]._replace(
    label="Bayes average", name="Average of posteriors"
)


def details(record: FitRecord, prob: float = 0.95) -> dict[str, list[str]]:
    """Return what to print below a fit's summary, under headings."""
    return _WORDING[record.method].details(record, Interval(prob))


def outcomes(likelihood: Likelihood) -> str:
    """Say how many failed, in each step and of each cause, and how many survived."""
    sample = likelihood.sample
    steps = likelihood.patterns.steps
    failed = sample.select(sample.event)
    parts = []
    if steps > 1 and counts_by_step(likelihood):
        step = likelihood.population.locate(failed.pattern, failed.time).cell % steps
        counts = np.bincount(step, failed.count, steps)
        found = "found " if sample.inspected.any() else ""
        run = 1 + np.sum(likelihood.population.changes.min(axis=0) < sample.time.max())
        each = [f"{n:,.0f} {found}in step {j + 1}" for j, n in enumerate(counts[:run])]
        if likelihood.population.changes[:, 0].max() == 0:
            each[0] = "step 1 is before the test"
        if run < steps:
            each.append(f"step {run + 1} not reached")
        parts.append(", ".join(each))
    if causes := likelihood.layout.causes:
        counts = np.bincount(failed.cause + 1, failed.count, len(causes) + 1)[1:]
        parts.append(
            ", ".join(f"{n:,.0f} of cause {c}" for c, n in zip(causes, counts, strict=True))
        )
    total = int(failed.count.sum())
    detail = f" ({'; '.join(parts)})" if parts else ""
    units = likelihood.units
    lots = f" in {len(likelihood.layout.lots):,} lots" if likelihood.spec.lot else ""
    return f"{units:,} units{lots}: {total:,} failed{detail}, {units - total:,} survived"


def readings(record: FitRecord) -> list[str]:
    """Say which terms the formulas have, and which columns the model ignored."""
    lines = [
        f"{name} = {encoder.text!r} has the terms {parse(encoder.text).reading}"
        for name, encoder in record.layout.encoders.items()
        if not parse(encoder.text).is_plain_sum
    ]
    if unused := unused_columns(record.spec, record.frame):
        more = f" and {len(unused) - _MOST_NAMES:,} more" if len(unused) > _MOST_NAMES else ""
        lines.append(f"Columns not used: {', '.join(unused[:_MOST_NAMES])}{more}")
    return lines


def formulas(record: FitRecord) -> list[str]:
    """Return the family's formula, each parameter's, and the rule across a change."""
    spec = record.spec
    parts = [record.layout.family.formula]
    for name, formula in spec.formulas.items():
        parts.append(f"{'logit' if name == 'cure' else 'log'}({name}) ~ {formula}")
    if "cure" in spec.arguments:
        parts.append("cure is the fraction that never fails")
    lines = ["; ".join(parts)]
    if spec.fixed:
        lines.append(f"Fixed, not estimated: {in_words(spec.fixed)}")
    if record.likelihood.patterns.steps > 1:
        rule = _RULES[spec.cumulative]
        if spec.has_lag:
            changing = "1/scale changes" if spec.cumulative == "exposure" else "changes"
            how = "linearly during the lag"
            if spec.bridge == "exponential":
                how = "exponentially, with the lag as its time constant"
            rule += f", and {changing} {how}"
        lines.append(rule)
    return lines


def figure(x: float, pattern: str = "{:.4g}") -> str:
    """Return a number to four figures, with no exponent where it is easier read without."""
    return "-" if np.isnan(x) else f"{x:.0f}" if 1e4 <= abs(x) < 1e7 else pattern.format(x)


def probability(x: float) -> str:
    """Return a probability with enough figures that 0.99996 does not pass for 1."""
    nines = int(-np.log10(max(1 - x, 1e-13))) if 0.99 < x < 1 else 0
    return figure(x, f"{{:.{max(4, nines + 2)}g}}")


def reliability(x: float) -> str:
    """Return a reliability, or only a limit where it is too near 0 or 1 for any test to tell."""
    if x < float(LEAST_RELIABILITY):
        return f"<{LEAST_RELIABILITY}"
    return f">{MOST_RELIABILITY}" if x > float(MOST_RELIABILITY) else probability(x)


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its numbers as text, to four figures."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values
        return values.map(lambda x: figure(x, _FORMATS.get(str(values.name), "{:.4g}")))

    return table.apply(column) if len(table) else table


def labelled(
    fits: Sequence[FitRecord], interval: Interval | None = None
) -> dict[str, pd.DataFrame]:
    """Return each fit's estimates and limits under the name of its method."""
    tables = (summaries.summary(fit, interval)[list(LIMITS)] for fit in fits)
    return dict(zip(labels(fits), tables, strict=True))


def side_by_side(fits: Sequence[FitRecord], prob: float = 0.95) -> pd.DataFrame:
    """Return the fits' estimates and limits in one table, and below them what is also quoted."""
    tables = zip(labelled(fits, Interval(prob)).items(), fits, strict=True)
    return pd.concat({name: pd.concat([t, quoted(fit, prob)]) for (name, t), fit in tables}, axis=1)


def listing(sections: dict[str, list[str]]) -> list[str]:
    """Return lines for the sections that are not empty."""
    lines = []
    for heading, items in sections.items():
        if items:
            lines += ["", f"{heading}:"]
            lines += [_BULLET.fill(reworded(item)) for item in items]
    return lines


class Page(NamedTuple):
    """Some lines, a table, and lists under headings."""

    heading: list[str]
    table: pd.DataFrame
    sections: dict[str, list[str]]

    def plain(self) -> str:
        lines = [*self.heading, "", rounded(self.table).to_string(), *listing(self.sections)]
        return printable("\n".join(lines))

    def html(self) -> str:
        first, *rest = map(html.escape, self.heading)
        parts = [f"<p><b>{first}</b><br>{'<br>'.join(rest)}</p>", rounded(self.table).to_html()]
        for heading, items in self.sections.items():
            if items:
                entries = "".join(f"<li>{html.escape(item)}</li>" for item in items)
                parts.append(f"<p><b>{heading}</b></p><ul>{entries}</ul>")
        return f"<div>{''.join(parts)}</div>"


def model_lines(record: FitRecord) -> list[str]:
    """Return the model, the count of its units, and how the two were read."""
    if record.tested is None:
        return [repr(record.spec), *formulas(record)]
    return [repr(record.spec), *formulas(record), outcomes(record.likelihood), *readings(record)]


def fit_page(record: FitRecord, prob: float = 0.95) -> Page:
    """Return a fit as it is printed."""
    also = [
        f"{name}: {figure(estimate)} ({figure(lower)} to {figure(upper)})"
        for name, estimate, lower, upper in quoted(record, prob).itertuples()
    ]
    sections = {
        "Derived quantities": also,
        **details(record, prob),
        "Warnings": list(record.result.warnings),
    }
    table = summaries.summary(record, Interval(prob))
    return Page([title(record), *model_lines(record)], table, sections)


def merged(names: Sequence[str], notes: Sequence[Sequence[str]]) -> list[str]:
    """Return each warning once, after the names of the methods that gave it."""
    found: dict[str, list[str]] = {}
    for name, own in zip(names, notes, strict=True):
        for note in own:
            found.setdefault(note, []).append(name)
    return [f"{listed_with_and(methods)}: {note}" for note, methods in found.items()]
