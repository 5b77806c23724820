"""Fitting for the command, and writing what it finds."""

import argparse
import json
import math
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Any

from bayes_crm._support.files import check_target, replacing
from bayes_crm._support.versions import versions
from bayes_crm.answers.derived import quoted
from bayes_crm.answers.in_use import Answer, Inquiry, answer
from bayes_crm.answers.record import FitRecord
from bayes_crm.bayes.sample import check_options
from bayes_crm.cli.families import average_families, family_json, family_lines
from bayes_crm.cli.request import Request, gather
from bayes_crm.errors import DataError, FitError, ModelError
from bayes_crm.fits.fit import Fit
from bayes_crm.intervals.interval import Interval
from bayes_crm.likelihood.data_warnings import unused_columns
from bayes_crm.model import Model
from bayes_crm.output import model_file, text
from bayes_crm.output.answer_text import answer_text
from bayes_crm.output.disagreement import disagreements
from bayes_crm.output.earlier_text import schedule_text
from bayes_crm.output.evidence_text import evidence_entries, evidence_lines
from bayes_crm.output.family_text import Averaged, family_warnings
from bayes_crm.output.plots import fitted
from bayes_crm.output.plots.groups import Grouping
from bayes_crm.output.warning_text import fit_warnings

PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_FACTS = ("loglik", "aic", "bic", "at_boundary", "sum_of_squares", "sampler", "seed", "priors")


def _targets(arguments: argparse.Namespace, request: Request) -> dict[str, str]:
    """Return the files to write, checked before any time is spent on fitting."""
    plot = None if arguments.no_plot else arguments.plot or f"{request.name}_survival.png"
    if plot and Path(plot).suffix.lower() not in PICTURES:
        raise ModelError(f"The plot's file name must end in one of {', '.join(PICTURES)}.")
    named = {
        "save": arguments.save,
        "json": arguments.json,
        "plot": plot,
        "report": arguments.report,
    }
    targets = {what: path for what, path in named.items() if path and (what, path) != ("json", "-")}
    taken = {path.expanduser().resolve() for path in request.inputs}
    for what, path in targets.items():
        if check_target(path) in taken:
            raise ModelError(
                f"--{what} would overwrite {path}, which is in use. Give another name."
            )
        taken.add(check_target(path))
    return targets


def _fit_one(request: Request, show: bool, model: Model, method: str) -> Fit:
    if method == "bayes":
        return model.sample(
            request.frame, progressbar=show, **request.sampling, **request.borrowing
        )
    if method == "least_squares":
        return model.least_squares(request.frame)
    return model.mle(request.frame, "em" if method == "em" else "direct", progressbar=show)


def _fit(request: Request, show: bool) -> tuple[dict[str, Fit], dict[str, str]]:
    """Return the fits, and why any method gave none."""
    fits: dict[str, Fit] = {}
    failed = {}
    check_options(**{name: value for name, value in request.sampling.items() if name != "seed"})
    for method in request.methods:
        try:
            fits[method] = _fit_one(request, show, request.model, method)
        except (DataError, FitError, ModelError) as error:
            # New data may suit the model only together with the earlier test.
            if not (isinstance(error, FitError) or (request.borrowing and method != "bayes")):
                raise
            failed[method] = str(error)
    if not fits:
        raise FitError(" ".join(failed.values()))
    return fits, failed


def finite(value: object) -> object:
    """Return a value with null for NaN and text for infinities, which JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(finite, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _answer(request: Request, fits: dict[str, Fit], answers: list[Answer]) -> dict[str, Any]:
    inquiry = request.inquiry
    unit = next(iter(fits.values()))._record.time_unit
    found = {"use": inquiry.use, "prob": inquiry.prob, "side": inquiry.side, "time_unit": unit}
    if inquiry.use_cycle is not None:
        found["use_cycle"] = model_file.plain_schedule(inquiry.use_cycle)
    return found | {
        method: {
            "rows": table.reset_index(names="name").to_dict("records"),
            "interval": inquiry.interval_for(fit._record.method).method,
            "warnings": notes,
        }
        for (method, fit), (table, notes) in zip(fits.items(), answers, strict=True)
    }


def _json(
    request: Request,
    fits: dict[str, Fit],
    failed: dict[str, str],
    answers: list[Answer],
    remarks: list[str],
    averages: dict[str, Averaged],
) -> str:
    results: dict[str, Any] = {method: {"error": why} for method, why in failed.items()}
    for method, fit in fits.items():
        facts = {name: getattr(fit, name) for name in _FACTS if hasattr(fit, name)}
        results[method] = {
            "parameters": fit.summary(request.inquiry.prob).to_dict("index"),
            "quoted": quoted(fit._record, request.inquiry.prob).to_dict("index"),
            **facts,
            "warnings": fit.warnings,
        }
        if tests := fit._record.earlier:
            results[method]["earlier"] = [
                {
                    "weight": test.weight,
                    "failures": test.failures,
                    "borrowed_failures": test.weight * test.failures,
                    "schedule": schedule_text(fit._record.spec, test),
                }
                for test in tests
            ]
    likelihood = fit._record.likelihood
    count = int(likelihood.sample.failures)
    data = {
        "units": likelihood.units,
        "failed": count,
        "survived": likelihood.units - count,
        "unused_columns": unused_columns(likelihood.spec, request.frame),
    }
    evidence = evidence_entries([fit._record for fit in fits.values()])
    top = {
        **({"answer": _answer(request, fits, answers)} if answers else {}),
        **({"families": family_json(request, averages)} if averages else {}),
        "format": 1,
        "prob": request.inquiry.prob,
        "model": model_file.to_plain(likelihood.spec),
        "data": data,
        "fits": results,
        **({"evidence": evidence} if evidence else {}),
        "warnings": remarks,
    }
    return json.dumps(finite(top | {"versions": versions()}), indent=2, allow_nan=False)


def _next_steps(inquiry: Inquiry, fit: FitRecord, warnings: list[str]) -> list[str]:
    steps = []
    if inquiry.use is None and inquiry.use_cycle is None and (laws := fitted.laws_of(fit)):
        steps.append(f"For the life in use, add --use {shlex.quote(f'{laws[0]}=VALUE')}.")
    elif not inquiry.asked:
        steps.append(
            "For the B10 and B50 lives, add --life 0.1,0.5. For a reliability, add --mission TIME."
        )
    if any("priors=" in warning for warning in warnings):
        steps.append("To state a prior here, add --prior 'NAME=Between(LOW, HIGH)'.")
    return steps


def _text(
    request: Request, fits: list[FitRecord], warnings: list[str], answers: list[Answer]
) -> str:
    inquiry = request.inquiry
    opening: list[str] = []
    sections = {"Evidence": evidence_lines(fits)}
    for fit in fits:
        details = text.details(fit, inquiry.prob)
        sections |= {text.title(fit): details.pop("Fit"), **details}
    if answers:
        found = answer_text(fits, answers, inquiry)
        opening = [f"{found.heading}:", found.table.to_string(), *found.key]
        opening += [*text.listing({"Warnings": warnings}), ""]
    else:
        sections["Warnings"] = warnings
    sections["Next"] = _next_steps(inquiry, fits[-1], warnings)
    if request.credit:
        opening += [request.credit, ""]
    heading = [*opening, *text.model_lines(fits[0])]
    return text.Page(heading, text.side_by_side(fits, inquiry.prob), sections).plain()


def _plot(fits: list[FitRecord], prob: float, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 4.4), layout="constrained")
    pair = [fits[0], fits[-1]][: len(fits)]
    fitted.over_time(pair, "Survival probability", Grouping(), Interval(prob), figure.subplots())
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:], dpi=120)


def run(arguments: argparse.Namespace) -> None:
    """Do what the flags ask."""
    request = gather(arguments)
    targets = _targets(arguments, request)
    by_method, failed = _fit(request, not arguments.quiet)
    fits = list(by_method.values())
    notes = [f"No {name} fit: {why}" for name, why in failed.items()]
    records = [fit._record for fit in fits]
    answers = [answer(record, request.inquiry) for record in records if request.inquiry.asked]
    remarks = disagreements(records, answers, request.inquiry)
    averages = average_families(request, by_method, partial(_fit_one, request, not arguments.quiet))
    piped = arguments.json == "-"
    if piped:
        print(_json(request, by_method, failed, answers, remarks, averages), flush=True)
    else:
        own = fit_warnings(records, answers, said=family_warnings(list(averages.values())))
        page = _text(request, records, notes + remarks + own, answers)
        print(*family_lines(request, averages), page, "", sep="\n", flush=True)
    for what, path in targets.items():
        if what == "save":
            fits[-1].save(path)
        elif what == "plot":
            _plot(records, request.inquiry.prob, path)
        elif what == "json":
            with replacing(path) as scratch:
                scratch.write_text(
                    _json(request, by_method, failed, answers, remarks, averages) + "\n",
                    encoding="utf-8",
                )
        else:
            from bayes_crm.output import report

            report.write(path, records, notes, request.inquiry, list(averages.values()))
        print(f"Wrote {path}", file=sys.stderr if piped else sys.stdout)
