"""One self-contained HTML page about some fits of the same data."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib import resources

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayes_crm._support.files import replacing
from bayes_crm._support.progress import progress
from bayes_crm._support.versions import versions
from bayes_crm.answers import summaries
from bayes_crm.answers.intervals import Interval
from bayes_crm.answers.record import FitRecord
from bayes_crm.checks.loo import leave_one_out
from bayes_crm.checks.predictive import Replayed, replay_test
from bayes_crm.checks.significance import ks_distance
from bayes_crm.errors import FitError, FitWarning, ModelError
from bayes_crm.output import text
from bayes_crm.output.plots import diagnostics, fitted

_MOST_ROWS = 1000
_MOST_WORK = 2e7  # units × replicates or draws; checks beyond this are left to the user
_RULES = {
    "risk": "cumulative risk: each step's hazard runs on the clock of the whole test",
    "exposure": "cumulative exposure: ∫ ds/scale(s) goes into the unit-scale distribution",
}


def _table(table: pd.DataFrame, exact: bool = False) -> dict[str, object]:
    """Return a table as text, which the template escapes."""
    shown = table.astype(object).where(table.notna(), "") if exact else text.rounded(table)
    head = [" ".join(name) if isinstance(name, tuple) else name for name in table.columns]
    return {"head": head, "rows": list(shown.itertuples(name=None))}


def _picture(draw: Callable[..., object], height: float) -> str:
    figure, buffer = Figure(figsize=(7.2, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _model(fit: FitRecord) -> list[str]:
    spec, lines = fit.spec, [f"{fit.spec.family}: {fit.layout.family.formula}"]
    for name, argument in spec.arguments.items():
        link = "logit" if name == "cure" else "log"
        lines.append(
            f"{link}({name}) ~ {argument}"
            if isinstance(argument, str)
            else f"{name} = {argument:g}, fixed"
        )
    if fit.likelihood.patterns.steps > 1:
        lines += [_RULES[spec.cumulative], f"lag: {spec.lag}"]
    return [repr(spec), *lines, *text.readings(fit)]


def _checks(fit: FitRecord) -> tuple[list[str], Replayed | None]:
    """Return findings as lines, and any predictive check."""
    units = fit.likelihood.units
    if fit.method != "bayes":
        distance = ks_distance(fit.likelihood, fit.typical)
        return [f"{text.label(fit)}: Kolmogorov-Smirnov distance {distance:.4g}"], None
    if 200 * units > _MOST_WORK:
        return ["With so many units, run predictive_check() and loo() on their own."], None
    check = replay_test(fit, 200 if units > 2000 else 500)
    lines = [f"Predictive check: replicates {check.censoring}"]
    if units * len(fit.draws) <= _MOST_WORK:
        lines.append(repr(leave_one_out(fit)))
    return lines, check


def _plots(fits: Sequence[FitRecord], check: Replayed | None) -> dict[str, Callable[..., object]]:
    main, groups, interval = fits[-1], fitted.Grouping(), Interval()
    plots: dict[str, Callable[..., object]] = {
        "Survival": partial(fitted.over_time, main, "Survival probability", groups, interval),
        "Hazard": partial(fitted.over_time, main, "Hazard", groups, interval),
        "Weibull probability paper": partial(fitted.probability, main, groups, interval),
        "Cox-Snell residuals": partial(fitted.residuals, main),
        "Estimates": partial(fitted.estimates, fits, interval),
    }
    if lags := main.layout.lags:
        plots["The lag"] = partial(fitted.lag, fits, main.layout.names[lags[0]])
    if len(fitted.laws_of(main)) == 1:
        plots["Life against stress"] = partial(fitted.life_stress, main, interval)
    if check is not None:
        plots["Predictive check"] = partial(diagnostics.replicates, check)
    return plots


def write(path: str | os.PathLike[str], fits: Sequence[FitRecord], notes: Sequence[str]) -> None:
    """Write the page. The last fit is the one that is drawn; `notes` join the warnings."""
    main, lines, check, pictures = fits[-1], list[str](), None, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they are on the page
        for fit in fits:
            found, replayed = _checks(fit)
            lines, check = lines + found, replayed or check
        plots = _plots(fits, check)
        with progress("Drawing the report", len(plots)) as bar:
            for title, draw in plots.items():
                tall = 1.5 + 0.27 * main.layout.size * len(fits)
                try:
                    pictures[title] = _picture(draw, tall if title == "Estimates" else 4.4)
                except (ModelError, FitError) as error:
                    lines.append(f"{title} could not be drawn: {error}")
                bar.update()
    flagged = (
        [f"The predictive check flags: {', '.join(check.flagged)}."]
        if check and check.flagged
        else []
    )
    rows = main.frame.iloc[:_MOST_ROWS]
    source = (resources.files("bayes_crm.output") / "report.html").read_text(encoding="utf-8")
    page = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    ).render(
        warnings=[
            *notes,
            *text.labelled_warnings(fits),
            *flagged,
        ],
        outcomes=text.outcomes(main.likelihood),
        data=_table(rows.set_axis(rows.index + 1), exact=True),
        rows=len(main.frame),
        models=list({fit.spec: _model(fit) for fit in fits}.values()),
        estimates=_table(text.side_by_side(fits)),
        fits=[
            {
                "title": text.title(f),
                "table": _table(summaries.summary(f)),
                "details": text.details(f),
            }
            for f in fits
        ],
        pictures=pictures,
        checks=lines,
        check=None if check is None else _table(check.table),
        versions=versions(),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
