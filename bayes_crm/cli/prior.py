"""`bayes-crm prior`: what a model's priors imply, before any fit."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from bayes_crm._support.console import printable
from bayes_crm._support.files import check_target, replacing
from bayes_crm.answers.derived import quoted
from bayes_crm.answers.in_use import Answer, Inquiry, answer, lives_and_missions
from bayes_crm.cli.request import gather_for_prior
from bayes_crm.cli.run import PICTURES, finite
from bayes_crm.errors import ModelError
from bayes_crm.fits.prior import Prior
from bayes_crm.output import model_file, text
from bayes_crm.output.answer_text import answer_text
from bayes_crm.spec.description import covariates
from bayes_crm.spec.labels import find


def _answer(prior: Prior, inquiry: Inquiry, is_needed: bool) -> Answer | None:
    """Return the lives and reliabilities, unless nothing says which units they are of."""
    record = prior._record
    if record.has_data:
        return answer(record, inquiry)
    given = [*(inquiry.use or ()), *(inquiry.use_cycle._levels if inquiry.use_cycle else ())]
    missing = [name for name in covariates(record.spec) if not find(name, given)]
    if missing and is_needed:
        raise ModelError(f"Without data, say which units you mean: add --use {missing[0]}=VALUE.")
    return None if missing else lives_and_missions(record, inquiry)


def _json(prior: Prior, inquiry: Inquiry, found: Answer | None) -> str:
    record = prior._record
    results: dict[str, Any] = {
        "format": 1,
        "prob": inquiry.prob,
        "model": model_file.to_plain(record.spec),
        "parameters": prior.summary(inquiry.prob).to_dict("index"),
        "quoted": quoted(record, inquiry.prob).to_dict("index"),
        "priors": prior.priors,
        "seed": prior.seed,
        "effective_draws": float(record.posterior.mixing[0, 0]),
        "warnings": prior.warnings,
    }
    if found is not None:
        rows = found.table.reset_index(names="name").to_dict("records")
        asked = {"use": inquiry.use, "side": inquiry.side}
        results["answer"] = asked | {"rows": rows, "warnings": found.warnings}
    return json.dumps(finite(results), indent=2, allow_nan=False)


def _text(prior: Prior, inquiry: Inquiry, found: Answer | None) -> str:
    page = text.fit_page(prior._record, inquiry.prob).plain()
    if found is None:
        return f"{page}\n\nFor the lives that these priors imply, add --use NAME=VALUE."
    shown = answer_text([prior._record], [found], inquiry)
    # The page lists the prior's own warnings.
    warnings = [each for each in found.warnings if each not in prior.warnings]
    lines = [f"{shown.heading}:", shown.table.to_string(), *shown.key]
    return printable("\n".join([*lines, *text.listing({"Warnings": warnings}), "", page]))


def _plot(prior: Prior, inquiry: Inquiry, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 4.4), layout="constrained")
    prior.plot_survival(
        figure.subplots(), at=inquiry.use, steps=inquiry.use_cycle, prob=inquiry.prob
    )
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:], dpi=120)


def run_prior(arguments: argparse.Namespace) -> None:
    """Print a model's prior, and the lives and reliabilities that it implies."""
    if arguments.plot and check_target(arguments.plot).suffix.lower() not in PICTURES:
        raise ModelError(f"The plot's file name must end in one of {', '.join(PICTURES)}.")
    model, frame, inquiry, borrowing = gather_for_prior(arguments)
    options = {k: v for k in ("seed", "draws") if (v := getattr(arguments, k)) is not None}
    prior = model.prior(frame, **options, **borrowing)
    found = _answer(prior, inquiry, is_needed=inquiry.asked or bool(arguments.plot))
    print((_json if arguments.json else _text)(prior, inquiry, found), flush=True)
    if arguments.plot:
        _plot(prior, inquiry, arguments.plot)
        print(f"Wrote {arguments.plot}", file=sys.stderr if arguments.json else sys.stdout)
