"""One self-contained HTML page about some fits of the same data."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayes_crm._support.files import replacing
from bayes_crm._support.progress import progress
from bayes_crm._support.versions import versions
from bayes_crm.errors import FitError, FitWarning, ModelError
from bayes_crm.output import text

_MOST_ROWS = 1000
_MOST_WORK = 2e7  # units × replicates or draws; checks beyond this are left to the user
_RULES = {
    "risk": "cumulative risk: each step's hazard runs on the clock of the whole test",
    "exposure": "cumulative exposure: ∫ ds/scale(s) goes into the unit-scale distribution",
}


def _table(table: pd.DataFrame, exact: bool = False) -> dict[str, Any]:
    """Return a table as text, which the template escapes."""
    shown = table.astype(object).where(table.notna(), "") if exact else text.rounded(table)
    head = [" ".join(name) if isinstance(name, tuple) else name for name in table.columns]
    return {"head": head, "rows": list(shown.itertuples(name=None))}


def _picture(draw: Callable[..., Any], height: float) -> str:
    figure, buffer = Figure(figsize=(7.2, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _model(fit: Any) -> list[str]:
    model, lines = fit.model, [f"{fit.model.family}: {fit._layout.family.formula}"]
    for name, argument in model.arguments.items():
        link = "logit" if name == "cure" else "log"
        lines.append(
            f"{link}({name}) ~ {argument}"
            if isinstance(argument, str)
            else f"{name} = {argument:g}, fixed"
        )
    if fit._likelihood.patterns.steps > 1:
        lines += [_RULES[model.cumulative], f"lag: {model.lag}"]
    return [repr(model), *lines, *text.readings(fit._likelihood, fit._frame)]


def _checks(fit: Any) -> tuple[list[str], Any]:
    """Return findings as lines, and any predictive check."""
    units = fit._likelihood.units
    if not hasattr(fit, "draws"):
        return [f"{fit._label}: Kolmogorov-Smirnov distance {fit.ks_test(0).statistic:.4g}"], None
    if 200 * units > _MOST_WORK:
        return ["With so many units, run predictive_check() and loo() on their own."], None
    check = fit.predictive_check(200 if units > 2000 else 500)
    lines = [f"Predictive check: replicates {check.censoring}"]
    return lines + ([repr(fit.loo())] if units * len(fit._draws) <= _MOST_WORK else []), check


def _plots(fits: Sequence[Any], check: Any) -> dict[str, Callable[..., Any]]:
    main, beside = fits[-1], fits[0] if len(fits) > 1 else False
    plots = {"Survival": main.plot_survival, "Hazard": main.plot_hazard}
    plots |= {
        "Weibull probability paper": main.plot_probability,
        "Cox-Snell residuals": main.plot_residuals,
    }
    plots |= {"Estimates": partial(main.plot_estimates, beside)}
    plots |= {"The lag": partial(main.plot_lag, beside)} if main._layout.lags else {}
    plots |= {"Life against stress": main.plot_life_stress} if len(main._laws()) == 1 else {}
    return plots | ({} if check is None else {"Predictive check": check.plot})


def write(path: str | os.PathLike[str], fits: Sequence[Any], notes: Sequence[str]) -> None:
    """Write the page. The last fit is the one that is drawn; `notes` join the warnings."""
    main, lines, check, pictures = fits[-1], list[str](), None, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they are on the page
        for fit in fits:
            found, own = _checks(fit)
            lines, check = lines + found, own or check
        plots = _plots(fits, check)
        with progress("Drawing the report", len(plots)) as bar:
            for title, draw in plots.items():
                tall = 1.5 + 0.27 * main._layout.size * len(fits)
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
    rows = main._frame.iloc[:_MOST_ROWS]
    source = (resources.files("bayes_crm.output") / "report.html").read_text(encoding="utf-8")
    page = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    ).render(
        warnings=[
            *notes,
            *(f"{fit._label}: {note}" for fit in fits for note in fit.warnings),
            *flagged,
        ],
        outcomes=text.outcomes(main._likelihood),
        data=_table(rows.set_axis(rows.index + 1), exact=True),
        rows=len(main._frame),
        models=list({fit.model: _model(fit) for fit in fits}.values()),
        estimates=_table(text.side_by_side(fits)),
        fits=[
            {"title": f._title, "table": _table(f.summary()), "details": f._details()} for f in fits
        ],
        pictures=pictures,
        checks=lines,
        check=None if check is None else _table(check.table),
        versions=versions(),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
