"""From flags and a model file to a model, its data and the options of the fit."""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_crm.answers.in_use import Inquiry, use_setting
from bayes_crm.cli.arguments import METHODS
from bayes_crm.cli.logs import LOG_FLAGS, log_options, read_log
from bayes_crm.data import datasets
from bayes_crm.data.reader import read
from bayes_crm.data.time_unit import unit_of
from bayes_crm.data.times import is_clock_unit
from bayes_crm.errors import ModelError, collecting
from bayes_crm.lifetime.families import PARAMETERS
from bayes_crm.likelihood.binding import Likelihood
from bayes_crm.model import Model
from bayes_crm.output import model_file
from bayes_crm.output.model_file import ModelFile
from bayes_crm.spec.schedule import Schedule
from bayes_crm.spec.steps import Steps

_DEMO = ModelFile(
    {"steps": Steps(at=[96], volts=[2.25, 2.44]), "shape": "1", "lag": "estimate"},
    "light_bulbs",
    {},
    {"seed": 1},
)


_TIMES = {"change_at": "at", "ramp_at": "time", "ramps_file": "", "steps_file": ""}


class Request(NamedTuple):
    """What the command is asked to fit."""

    name: str
    inputs: list[Path]
    model: Model
    frame: pd.DataFrame
    credit: str
    methods: list[str]
    sampling: dict[str, Any]
    inquiry: Inquiry


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {n: value for n in names if (value := getattr(arguments, n, None)) is not None}


def _source(text: str) -> Path | str:
    return text if text in datasets.names() and not Path(text).is_file() else Path(text)


def _schedule(flags: dict[str, Any], old: object, logs: dict[str, Any]) -> Schedule:
    """Return a model file's schedule as the flags change it."""
    if not isinstance(old, Schedule):
        raise ModelError("The model file has several schedules; change them there.")
    table = model_file.plain_schedule(old)
    named = [flag for flag in _TIMES if flag in flags]
    if len(named) > 1:
        raise ModelError("Give only one of --change-at, --ramp-at, --ramps-file and --steps-file.")
    for flag in named:
        if not _TIMES[flag]:
            table = model_file.plain_schedule(read_log(flag, flags[flag], logs))
            continue
        table = {name: value for name, value in table.items() if name not in _TIMES.values()}
        table[_TIMES[flag]] = [time for times in flags[flag] for time in times]
    table |= dict(flags.get("stress", ())) | {k: flags[k] for k in ("repeat",) if k in flags}
    return model_file.schedule_from(table, None)


def _model(arguments: argparse.Namespace, base: dict[str, Any], logs: dict[str, Any]) -> Model:
    options = ("family", "cumulative", "lag", "cure", "latent", "competing", "truncation")
    flags = _given(arguments, (*options, *PARAMETERS))
    more = _given(arguments, ("priors", "prior"))
    if timing := _given(arguments, (*_TIMES, "stress", "repeat")):
        flags["steps"] = _schedule(timing, base.get("steps", Steps()), logs)
    if "priors" in more:
        flags["priors"] = "vague" if more["priors"] == "vague" else None
    if "prior" in more:
        earlier = (base | flags).get("priors") or {}
        if not isinstance(earlier, dict):
            raise ModelError(
                "The vague priors cannot be mixed with --prior. Name each prior instead."
            )
        flags["priors"] = earlier | dict(more["prior"])
    if "rate" in flags or "scale" in flags:
        base = {name: value for name, value in base.items() if name not in ("rate", "scale")}
    return Model(**base | flags)


def _inquiry(arguments: argparse.Namespace, filed: dict[str, Any], logs: dict[str, Any]) -> Inquiry:
    flags = _given(arguments, Inquiry._fields)
    if "use" in flags:
        earlier = filed["use"] if isinstance(filed.get("use"), dict) else {}
        flags["use"] = earlier | dict(flags["use"])
    if "use_cycle" in flags:
        flags["use_cycle"] = read_log("use_cycle", flags["use_cycle"], logs).repeat()
    return Inquiry(**filed | flags)


def gather(arguments: argparse.Namespace) -> Request:
    """Read and check everything that the fit needs."""
    # No fit carries what reading had to assume, so it is said here.
    with collecting() as assumed:
        try:
            return _request(arguments)
        finally:
            for warning in dict.fromkeys(assumed):
                print(f"bayes-crm: warning: {warning}", file=sys.stderr)


def _request(arguments: argparse.Namespace) -> Request:
    path = Path(getattr(arguments, "source", "light_bulbs"))
    other = getattr(arguments, "data", None)
    if arguments.command == "demo":
        file = _DEMO
    elif path.suffix.lower() == ".toml":
        file = model_file.read(path)
    elif other is None:
        file = ModelFile({}, _source(arguments.source), {}, {})
    else:
        raise ModelError("--data applies only to a model file. Give a data file as SOURCE alone.")
    source = file.source if other is None else _source(other)
    if source is None:
        raise ModelError(f'{path} names no data. Pass --data FILE, or add [data] with file = "…".')
    options = file.fit | _given(arguments, model_file.FIT_OPTIONS)
    asked = {k: options.pop(k) for k in Inquiry._fields if k in options}
    methods = options.pop("methods", ["mle", "bayes"])
    if not (isinstance(methods, list) and methods and all(method in METHODS for method in methods)):
        raise ModelError(
            f"methods must be a list chosen from {', '.join(METHODS)}, not {methods!r}."
        )
    bundled = isinstance(source, str)
    frame = read(
        datasets.load(source) if isinstance(source, str) else source,
        **file.read | _given(arguments, model_file.READ_OPTIONS),
    )
    logs = log_options(arguments, unit_of(frame) if is_clock_unit(unit_of(frame)) else None)
    model = _model(arguments, file.model, logs)
    inquiry = _inquiry(arguments, asked, logs)
    # A question that no fit could answer is refused before any time is spent.
    with collecting():  # the fit will give these warnings itself
        use_setting(Likelihood.bind(model._spec, frame), inquiry)
    credit = datasets.describe(str(source)) if bundled else ""
    return Request(
        path.stem,
        [
            path,
            Path(source),
            *map(Path, _given(arguments, LOG_FLAGS).values()),
        ],
        model,
        frame,
        credit,
        [m for m in METHODS if m in methods],
        options,
        inquiry,
    )
