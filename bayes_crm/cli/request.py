"""From flags and a model file to a model, its data and the options of the fit."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_crm._support.wording import reworded
from bayes_crm.answers.in_use import Inquiry, use_setting
from bayes_crm.cli.arguments import METHODS
from bayes_crm.cli.earlier import earlier_arguments
from bayes_crm.cli.logs import LOG_FLAGS, log_options, read_log
from bayes_crm.data import datasets
from bayes_crm.data.reader import read
from bayes_crm.data.time_unit import unit_of
from bayes_crm.data.times import is_clock_unit
from bayes_crm.errors import ModelError, collecting, suggest
from bayes_crm.estimation.earlier import earlier_tests
from bayes_crm.fits.fit import unwrapped
from bayes_crm.intervals.dispatch import interval_names
from bayes_crm.intervals.mixture import ENVELOPE
from bayes_crm.lifetime.families import PARAMETERS
from bayes_crm.likelihood.earlier.pooling import bind_with
from bayes_crm.model import Model
from bayes_crm.output import model_file
from bayes_crm.output.model_file import EarlierTable, ModelFile
from bayes_crm.spec.other_family import in_family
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
    other_models: list[Model]  # the model in each further family
    borrowing: dict[str, Any]  # `earlier` and `earlier_weight`, if there is an earlier test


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


def _models(
    arguments: argparse.Namespace, base: dict[str, Any], logs: dict[str, Any]
) -> list[Model]:
    """Return the model in each family. Its arguments are written for the first."""
    options = ("family", "cumulative", "lag", "bridge", "cure", "latent", "competing", "truncation")
    flags = _given(arguments, (*options, *PARAMETERS))
    more = _given(arguments, ("priors", "prior", "fixed"))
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
    if "fixed" in more:
        filed = base.get("fixed", {})
        flags["fixed"] = filed | dict(more["fixed"]) if isinstance(filed, dict) else filed
    if "rate" in flags or "scale" in flags:
        base = {name: value for name, value in base.items() if name not in ("rate", "scale")}
    keywords = base | flags
    named = keywords.pop("family", "weibull")
    families = named if isinstance(named, list) else [named]
    if not families or any(families.count(family) > 1 for family in families):
        raise ModelError(f"Name at least one family, and each only once, not {families!r:.80}.")
    first = Model(families[0], **keywords)
    return [first, *(Model(**in_family(first._spec, family)) for family in families[1:])]


def _inquiry(arguments: argparse.Namespace, filed: dict[str, Any], logs: dict[str, Any]) -> Inquiry:
    flags = _given(arguments, model_file.ANSWER_OPTIONS)
    if "use" in flags:
        earlier = filed["use"] if isinstance(filed.get("use"), dict) else {}
        flags["use"] = earlier | dict(flags["use"])
    if "use_cycle" in flags:
        flags["use_cycle"] = read_log("use_cycle", flags["use_cycle"], logs).repeat()
    options = filed | flags
    return Inquiry(interval_method=options.pop("interval", "auto"), **options)


def _check_interval_method(name: str, estimators: list[str], has_families: bool) -> None:
    """Refuse an --interval that none of the fits would use."""
    if name == ENVELOPE:
        if not has_families:
            raise ModelError(
                "An envelope is of several families. Name them, as in --family weibull,lognormal."
            )
        return
    known = list(dict.fromkeys(each for one in estimators for each in interval_names(one)))
    if name not in known:
        raise ModelError(f"None of these fits has the interval {name!r}. {suggest(name, known)}")


def _earlier_table(arguments: argparse.Namespace, filed: EarlierTable) -> EarlierTable:
    """Return a model file's earlier test as the flags change it."""
    flags = _given(arguments, ("earlier", "earlier_weight"))
    weight = flags.get("earlier_weight", filed.weight)
    if "earlier" in flags:  # the file's schedule and options were those of another test
        return EarlierTable(_source(flags["earlier"]), weight)
    return filed._replace(weight=weight)


@contextmanager
def _saying_what_is_assumed() -> Iterator[None]:
    """Print what reading had to assume, since no fit carries it."""
    with collecting() as assumed:
        try:
            yield
        finally:
            for warning in dict.fromkeys(assumed):
                print(f"bayes-crm: warning: {reworded(warning)}", file=sys.stderr)


def gather(arguments: argparse.Namespace) -> Request:
    """Read and check everything that the fit needs."""
    with _saying_what_is_assumed():
        return _request(arguments)


def _file_and_source(arguments: argparse.Namespace) -> tuple[ModelFile, Path | str | None]:
    other = getattr(arguments, "data", None)
    if arguments.command == "demo":
        file = _DEMO
    elif arguments.source is None:
        file = ModelFile({}, None, {}, {})
    elif Path(arguments.source).suffix.lower() == ".toml":
        file = model_file.read(arguments.source)
    elif other is None:
        file = ModelFile({}, _source(arguments.source), {}, {})
    else:
        raise ModelError("--data applies only to a model file. Give a data file as SOURCE alone.")
    return file, file.source if other is None else _source(other)


def _frame(arguments: argparse.Namespace, file: ModelFile, source: Path | str) -> pd.DataFrame:
    return read(
        datasets.load(source) if isinstance(source, str) else source,
        **file.read | _given(arguments, model_file.READ_OPTIONS),
    )


def _logs(arguments: argparse.Namespace, frame: pd.DataFrame | None) -> dict[str, Any]:
    unit = None if frame is None else unit_of(frame)
    return log_options(arguments, unit if is_clock_unit(unit) else None)


def gather_for_prior(
    arguments: argparse.Namespace,
) -> tuple[Model, pd.DataFrame | None, Inquiry, dict[str, Any]]:
    """Read a model, the answer that is wanted, and any data and earlier test."""
    with _saying_what_is_assumed():
        file, source = _file_and_source(arguments)
        frame = None if source is None else _frame(arguments, file, source)
        logs = _logs(arguments, frame)
        model, *others = _models(arguments, file.model, logs)
        if others:
            raise ModelError("A prior is of one family. Name only one.")
        asked = {name: file.fit[name] for name in model_file.ANSWER_OPTIONS if name in file.fit}
        reading = file.read | _given(arguments, model_file.READ_OPTIONS)
        borrowing = earlier_arguments(_earlier_table(arguments, file.earlier), reading)
        inquiry = _inquiry(arguments, asked, logs)
        if arguments.interval is not None:  # a model file's own is meant for its fits
            _check_interval_method(arguments.interval, ["prior"], has_families=False)
        return model, frame, inquiry, borrowing


def _request(arguments: argparse.Namespace) -> Request:
    path = Path(getattr(arguments, "source", "light_bulbs"))
    file, source = _file_and_source(arguments)
    if source is None:
        raise ModelError(f'{path} names no data. Pass --data FILE, or add [data] with file = "…".')
    options = file.fit | _given(arguments, model_file.FIT_OPTIONS)
    asked = {k: options.pop(k) for k in model_file.ANSWER_OPTIONS if k in options}
    methods = options.pop("methods", ["mle", "bayes"])
    if not (isinstance(methods, list) and methods and all(method in METHODS for method in methods)):
        raise ModelError(
            f"methods must be a list chosen from {', '.join(METHODS)}, not {methods!r}."
        )
    bundled = isinstance(source, str)
    frame = _frame(arguments, file, source)
    table = _earlier_table(arguments, file.earlier)
    borrowing = earlier_arguments(table, file.read | _given(arguments, model_file.READ_OPTIONS))
    if borrowing and "bayes" not in methods:
        raise ModelError("An earlier test enters as a prior, so it needs --method bayes.")
    logs = _logs(arguments, frame)
    model, *others = _models(arguments, file.model, logs)
    if others and set(methods) == {"least_squares"}:
        raise ModelError("Least squares cannot weigh several families. Add --method mle or bayes.")
    inquiry = _inquiry(arguments, asked, logs)
    estimators = ["direct" if method == "mle" else method for method in methods]
    _check_interval_method(inquiry.interval_method, estimators, bool(others))
    # A question that no fit could answer is refused before any time is spent.
    with collecting():  # the fit will give these warnings itself
        tests = earlier_tests(model._spec, unwrapped(borrowing.get("earlier")), table.weight)
        use_setting(bind_with(model._spec, frame, tests), inquiry)
    credit = datasets.describe(str(source)) if bundled else ""
    return Request(
        path.stem,
        [
            path,
            Path(source),
            Path(table.source or source),
            *map(Path, _given(arguments, LOG_FLAGS).values()),
        ],
        model,
        frame,
        credit,
        [m for m in METHODS if m in methods],
        options,
        inquiry,
        others,
        borrowing,
    )
