"""`bayes-crm plan`: a test or a demonstration, from a model file."""

import argparse
import inspect
import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayes_crm._support.console import printable
from bayes_crm._support.files import check_target, replacing
from bayes_crm.analyses.optimal_plan import plan_test
from bayes_crm.analyses.plan_demonstration import plan_demonstration
from bayes_crm.analyses.plans import TestPlan
from bayes_crm.analyses.truth_argument import Truth
from bayes_crm.cli.earlier import earlier_arguments
from bayes_crm.cli.run import PICTURES, finite
from bayes_crm.data import datasets
from bayes_crm.data.reader import read
from bayes_crm.errors import ModelError
from bayes_crm.model import Model
from bayes_crm.output import model_file
from bayes_crm.output.model_file import ModelFile, checked_table

_CHANCES = ("failed", "by", "at")
_FACTS = ("n", "end", "time_unit", "aim", "se", "ratio", "prob")


def _truth(file: ModelFile, show: bool) -> tuple[Truth | None, list[str]]:
    """Return the planning values or else a pilot's posterior, or else any priors; and warnings."""
    model = Model(**file.model)
    values = dict(file.planning.get("values", {}))
    if file.earlier.source is not None and ("values" in file.planning or file.source is None):
        raise ModelError(
            "[earlier] adds to a pilot test in [data], and cannot be used with [values] or alone. "
            "To plan from the earlier test alone, name it in [data]."
        )
    if "values" in file.planning:
        chances = {key: values.pop(key) for key in _CHANCES if key in values}
        if chances and not {"failed", "by"} <= set(chances):
            raise ModelError("In [values], give both failed and by.")
        return model.planning_values(values, **chances) if chances else model.given(values), []
    if file.source is None:
        return model if model.priors else None, []
    source = datasets.load(file.source) if isinstance(file.source, str) else file.source
    sampling = {k: v for k, v in file.fit.items() if k in model_file.FIT_OPTIONS and k != "methods"}
    sampling |= earlier_arguments(file.earlier, file.read)
    pilot = model.sample(read(source, **file.read), progressbar=show, **sampling)
    return pilot, [f"The pilot test: {warning}" for warning in pilot.warnings]


def _arguments(name: str, table: object, function: Callable[..., object]) -> dict[str, Any]:
    return checked_table(
        f"[{name}]", table, tuple(k for k in inspect.signature(function).parameters if k != "truth")
    )


def _plain(plan: TestPlan) -> dict[str, Any]:
    facts = {name: getattr(plan, name) for name in _FACTS}
    facts |= {"table": plan.table.to_dict("records"), "parameter_se": plan.parameter_se.to_dict()}
    return facts | {
        "warnings": list(plan.warnings),
        "compromise": plan.compromise and _plain(plan.compromise),
    }


def run_plan(arguments: argparse.Namespace) -> None:
    """Do what the model file's [plan] and [demonstration] ask."""
    file = model_file.read(arguments.source)
    if not {"plan", "demonstration"} & set(file.planning):
        raise ModelError(
            f"{arguments.source} has no [plan] or [demonstration] table. Add one; docs/planning.md "
            "shows them."
        )
    if (arguments.plot or arguments.simulate) and "plan" not in file.planning:
        raise ModelError("--plot and --simulate need a [plan] table.")
    if arguments.plot and check_target(arguments.plot).suffix.lower() not in PICTURES:
        raise ModelError(f"The plot's file name must end in one of {', '.join(PICTURES)}.")
    truth, lines = _truth(file, not arguments.quiet)
    found: dict[str, Any] = {"format": 1, "warnings": list(lines)}
    if "plan" in file.planning:
        if truth is None:
            raise ModelError(
                "A plan needs planning values in [values], a pilot test in [data], or priors in "
                "[model]."
            )
        flags = {k: v for k in ("n", "end") if (v := getattr(arguments, k)) is not None}
        asked = _arguments("plan", file.planning["plan"], plan_test) | flags
        plan = plan_test(truth, asked.pop("n", None), **asked)
        found["plan"] = _plain(plan)
        lines.append(repr(plan))
        if arguments.simulate:
            table = plan.simulate(
                arguments.simulate, seed=arguments.seed, progressbar=not arguments.quiet
            )
            found["simulated"] = table.to_dict()
            lines.append(f"In {arguments.simulate:,} simulated tests:\n{table.round(3)}")
        if arguments.plot:
            with replacing(arguments.plot) as scratch:
                plan.plot()[0].figure.canvas.figure.savefig(
                    scratch, format=Path(arguments.plot).suffix[1:], dpi=120
                )
            lines.append(f"Wrote {arguments.plot}")
    if "demonstration" in file.planning:
        asked = _arguments("demonstration", file.planning["demonstration"], plan_demonstration)
        if missing := [key for key in ("reliability", "confidence", "mission") if key not in asked]:
            raise ModelError(f"[demonstration] needs {' and '.join(missing)}.")
        shown = plan_demonstration(**asked, truth=truth)
        found["demonstration"] = asdict(shown)
        lines.append(repr(shown))
    print(json.dumps(finite(found), indent=2) if arguments.json else printable("\n\n".join(lines)))
