"""One self-contained HTML page about some fits of the same data."""

import base64
import io
import os
import threading
from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from importlib import resources

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayes_crm._support.files import replacing
from bayes_crm._support.progress import progress
from bayes_crm._support.versions import versions
from bayes_crm._support.wording import reworded
from bayes_crm.answers.in_use import Inquiry, answer, use_setting
from bayes_crm.answers.record import FitRecord, PosteriorRecord
from bayes_crm.checks.loo import leave_one_out
from bayes_crm.checks.predictive import Replayed, replay_test
from bayes_crm.checks.significance import ks_distance
from bayes_crm.errors import FitError, ModelError
from bayes_crm.intervals.interval import Interval
from bayes_crm.output import text
from bayes_crm.output.answer_text import answer_text
from bayes_crm.output.disagreement import disagreements
from bayes_crm.output.evidence_text import evidence_lines
from bayes_crm.output.family_text import Averaged, family_warnings, of_first_family, report_sections
from bayes_crm.output.plots import fitted, lag_tables, model_checks
from bayes_crm.output.plots.groups import Grouping
from bayes_crm.output.warning_text import fit_warnings

_LAG = "The lag"
_MOST_ROWS = 1000
_MOST_WORK = 2e7  # units × replicates or draws; checks beyond this are left to the user
_drawing = threading.Lock()  # Matplotlib is not thread-safe: all figures share one text parser


def _table(table: pd.DataFrame, exact: bool = False) -> dict[str, object]:
    """Return a table as text, which the template escapes."""
    shown = table.astype(object).where(table.notna(), "") if exact else text.rounded(table)
    head = [" ".join(name) if isinstance(name, tuple) else name for name in table.columns]
    return {"head": head, "rows": list(shown.itertuples(name=None))}


def _picture(draw: Callable[..., object], height: float) -> str:
    figure = Figure(figsize=(6.4, height), layout="constrained")
    buffer = io.BytesIO()
    with _drawing:
        draw(ax=figure.subplots())
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


@singledispatch
def _checks(fit: FitRecord) -> tuple[list[str], Replayed | None]:
    """Return findings as lines, and any predictive check."""
    distance = ks_distance(fit.likelihood, fit.typical)
    line = f"Kolmogorov-Smirnov distance {distance:.4g}; ks_test() gives its p-value"
    return [f"{text.label(fit)}: {line}"], None


@_checks.register
def _posterior_checks(fit: PosteriorRecord) -> tuple[list[str], Replayed | None]:
    units = fit.likelihood.units
    if 200 * units > _MOST_WORK:
        return ["With so many units, run predictive_check() and loo() on their own."], None
    check = replay_test(fit, 200 if units > 2000 else 500)
    lines = [f"Predictive check: replicates {check.censoring}. Small p-values show lack of fit."]
    if units * len(fit.draws) <= _MOST_WORK:
        lines.append(
            "Leave-one-out cross-validation (LOO) compares models of the same data: a higher elpd "
            "predicts better, and p is the effective number of parameters."
        )
        lines.append(repr(leave_one_out(fit)))
    return lines, check


Plots = dict[str, Callable[..., object]]


def _plots(fits: Sequence[FitRecord], inquiry: Inquiry) -> Plots:
    """Return the pictures of the fit: first of life in use, then of the test."""
    main = fits[-1]
    tested = Grouping()
    both = Interval(inquiry.prob)
    pair = [fits[0], main] if len(fits) > 1 else [main]
    use = use_setting(main.likelihood, inquiry)
    laws = fitted.laws_of(main)
    plots = Plots()
    named = [law for law in laws if law in use and use[law] is not None]
    for law in laws if len(laws) == 1 else named[:3]:
        others = {name: value for name, value in use.items() if name != law}
        plots[f"Life against {law}"] = partial(
            fitted.life_stress,
            pair,
            inquiry.interval,
            stress=law,
            p=inquiry.shares[:3] if len(inquiry.shares) else 0.1,
            use=float(use[law]) if law in named else None,
            at=others,
        )
    survival = partial(fitted.over_time, pair, "Survival probability")
    if use or inquiry.use_cycle:
        in_use = Grouping(at=use or None, steps=inquiry.use_cycle)
        plots["Survival in use"] = partial(survival, in_use, inquiry.interval)
    plots["Survival in the test"] = partial(survival, tested, both)
    plots["Weibull probability paper"] = partial(fitted.probability, [main], tested, both)
    plots["Hazard"] = partial(fitted.over_time, [main], "Hazard", tested, both)
    if main.spec.lot is not None:
        plots["Lot effects"] = partial(
            fitted.lots, [f for f in pair if f.spec.lot == main.spec.lot], both
        )
    if main.spec.has_lag:
        plots[_LAG] = partial(lag_tables.plot, fits)
    return plots


def _draw(plots: Plots, notes: list[str]) -> dict[str, str]:
    """Return the pictures, and add to `notes` why any is missing."""
    pictures = {}
    with progress("Drawing the report", len(plots)) as bar:
        for title, draw in plots.items():
            try:
                pictures[title] = _picture(draw, 6.4 if title == _LAG else 4.2)
            except (ModelError, FitError) as error:
                notes.append(f"{title} could not be drawn: {error}")
            bar.update()
    return pictures


def write(
    path: str | os.PathLike[str],
    fits: Sequence[FitRecord],
    notes: Sequence[str],
    inquiry: Inquiry,
    families: Sequence[Averaged] = (),
) -> None:
    """Write the page. The last fit is the one that is drawn; `notes` join the warnings."""
    main = fits[-1]
    lines: list[str] = []
    check = None
    answers = [answer(fit, inquiry) for fit in fits]
    found = answer_text(fits, answers, inquiry)
    if families:
        found = of_first_family(found, main)
    remarks = disagreements(fits, answers, inquiry)
    of_families = family_warnings(families)
    notes = [*notes, *remarks, *of_families, *fit_warnings(fits, answers, said=of_families)]
    for fit in fits:
        own, replayed = _checks(fit)
        lines += own
        check = replayed or check
    checking: Plots = {"Cox-Snell residuals": partial(fitted.residuals, main)}
    if check is not None:
        checking["Predictive check"] = partial(model_checks.replicates, check)
        if check.flagged:
            notes.append(f"The predictive check flags: {', '.join(check.flagged)}.")
    pictures = _draw(_plots(fits, inquiry), notes)
    check_pictures = _draw(checking, notes)
    by_family = report_sections(fits, answers[-1], families, inquiry)
    rows = main.frame.iloc[:_MOST_ROWS]
    source = (resources.files("bayes_crm.output") / "report.html").read_text(encoding="utf-8")
    page = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    ).render(
        reworded=reworded,
        answer=found,
        answers=_table(found.table),
        by_family=[(section, _table(section.table)) for section in by_family],
        lacks_use=inquiry.use is None and inquiry.use_cycle is None and bool(fitted.laws_of(main)),
        warnings=notes,
        pictures=pictures,
        evidence=evidence_lines(fits),
        checks=lines,
        check=None if check is None else _table(check.printed),
        check_pictures=check_pictures,
        level=f"{Interval(inquiry.prob)} {text.interval_kinds(fits)}",
        estimates=_table(text.side_by_side(fits, inquiry.prob)),
        fits={text.title(fit): text.details(fit, inquiry.prob) for fit in fits},
        models=list(
            {f.spec: [repr(f.spec), *text.formulas(f), *text.readings(f)] for f in fits}.values()
        ),
        outcomes=text.outcomes(main.likelihood),
        data=_table(rows.set_axis(rows.index + 1), exact=True),
        rows=len(main.frame),
        versions=versions(),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
