"""Model files, and a model as the plain tables that they and saved fits hold."""

import inspect
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from bayes_crm.data import datasets, reader
from bayes_crm.errors import ModelError, suggest
from bayes_crm.spec.description import Spec
from bayes_crm.spec.ramps import Ramps
from bayes_crm.spec.schedule import Schedule, arguments_of
from bayes_crm.spec.steps import Steps

FORMAT = 1
_MAX_BYTES = 2**20
READ_OPTIONS = tuple(inspect.signature(reader.read).parameters)[1:]
LOG_OPTIONS = tuple(inspect.signature(Ramps.read).parameters)[1:]
FIT_OPTIONS = ("methods", "sampler", "draws", "tune", "chains", "seed", "target_accept")
ANSWER_OPTIONS = ("use", "life", "mission", "prob", "side", "interval", "use_cycle")
_PLANNING = ("values", "plan", "demonstration")
_MODEL_OPTIONS = tuple(inspect.signature(Spec).parameters)


class EarlierTable(NamedTuple):
    """What a model file says of an earlier test."""

    source: Path | str | None = None  # a data file or a saved fit, or a bundled data set
    weight: float | None = None
    steps: object = None
    read: Mapping[str, Any] = MappingProxyType({})


class ModelFile(NamedTuple):
    """What a model file says."""

    model: dict[str, Any]  # the arguments of Model
    source: Path | str | None  # a data file, or the name of a bundled data set
    read: dict[str, Any]
    fit: dict[str, Any]
    planning: Mapping[str, Any] = MappingProxyType({})  # the tables that `bayes-crm plan` reads
    earlier: EarlierTable = EarlierTable()


def checked_table(where: str, table: object, known: tuple[str, ...]) -> dict[str, Any]:
    """Return a copy of a table that may have only some keys."""
    if not isinstance(table, dict):
        raise ModelError(f"{where} must be a table, not {table!r:.60}.")
    for key in table:
        if key not in known:
            raise ModelError(f"{where} has an unknown key, {key!r}. {suggest(key, known, 20)}")
    return dict(table)


def plain_schedule(schedule: Schedule) -> dict[str, Any]:
    """Return a schedule as JSON can hold it."""
    plain = {name: values.tolist() for name, values in arguments_of(schedule).items()}
    return plain if schedule.period is None else plain | {"repeat": schedule.period}


def schedule_from(table: dict[str, Any], folder: Path | None, formulas: str = "") -> Schedule:
    """Return the schedule in a table. Only a file, in `folder`, may name a log."""
    table = dict(table)
    schedule: Ramps | Steps | None = None
    # Before there were cycles, a stress could have this name.
    is_stress = isinstance(table.get("repeat"), list) or re.search(r"\brepeat\b", formulas)
    repeat = False if is_stress else table.pop("repeat", False)
    logs = [key for key in ("ramps_file", "steps_file") if isinstance(table.get(key), str)]
    if logs and folder is not None:
        kind = Ramps if logs[0] == "ramps_file" else Steps
        path = folder / table.pop(logs[0])
        schedule = kind.read(path, **checked_table("A logged schedule", table, LOG_OPTIONS))
    schedule = schedule or (Ramps(**table) if "time" in table else Steps(**table))
    if repeat is False:
        return schedule
    if repeat is not True:
        return schedule.repeat(repeat)
    if isinstance(schedule, Steps):
        raise ModelError("Steps need the length of their cycle to repeat, as in repeat = 24.")
    return schedule.repeat()


def plain_steps(steps: Schedule | Mapping[str, Schedule] | None) -> dict[str, Any] | None:
    """Return one schedule, or one for each profile, as JSON can hold it."""
    if isinstance(steps, Mapping):
        return {name: plain_schedule(schedule) for name, schedule in steps.items()}
    return None if steps is None else plain_schedule(steps)


def to_plain(spec: Spec) -> dict[str, Any]:
    """Return a model's arguments, defaults filled in, as JSON can hold them."""

    plain = {name: value for name, value in spec.keywords().items() if value is not None}
    if spec.steps is not None:
        plain["steps"] = plain_steps(spec.steps)
    return plain


def from_plain(table: object, folder: Path | None = None) -> dict[str, Any]:
    """Return the arguments of Model."""
    keywords = checked_table("[model]", table, _MODEL_OPTIONS)
    steps = keywords.get("steps")
    if isinstance(steps, dict):
        profiles = steps and all(isinstance(value, dict) for value in steps.values())
        formulas = " ".join(value for value in keywords.values() if isinstance(value, str))
        keywords["steps"] = (
            {k: schedule_from(v, folder, formulas) for k, v in steps.items()}
            if profiles
            else schedule_from(steps, folder, formulas)
        )
    return keywords


def _pop_source(where: str, options: dict[str, Any], folder: Path) -> Path | str | None:
    named = {key: options.pop(key) for key in ("file", "dataset") if key in options}
    if len(named) > 1 or not all(isinstance(value, str) for value in named.values()):
        raise ModelError(f'{where} takes either file = "test.csv" or dataset = "light_bulbs".')
    if "dataset" in named:
        datasets.describe(named["dataset"])  # refuses an unknown name
    return folder / named["file"] if "file" in named else named.get("dataset")


def _earlier_table(table: object, folder: Path) -> EarlierTable:
    known = ("file", "dataset", "weight", "steps", *READ_OPTIONS)
    options = checked_table("[earlier]", table, known)
    source = _pop_source("[earlier]", options, folder)
    weight = options.pop("weight", None)
    steps = from_plain({"steps": options.pop("steps", None)}, folder)["steps"]
    return EarlierTable(source, weight, steps, options)


def read(path: str | os.PathLike[str]) -> ModelFile:
    """Read and check a TOML model file."""
    file = Path(path).expanduser()
    try:
        with file.open("rb") as handle:
            content = handle.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(f"Cannot open the model file {path}: {error.strerror}.") from None
    if len(content) > _MAX_BYTES:
        raise ModelError(f"{path} is too large for a model file; the limit is 1 MiB.")
    try:
        top = tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path} is not TOML in UTF-8: {error}. Correct the file.") from None
    if top.get("format", FORMAT) != FORMAT:
        raise ModelError(
            f"{path} has format {top['format']!r}, and this release reads format {FORMAT}. "
            "Upgrade bayes-crm."
        )
    if misplaced := [key for key in top if key in FIT_OPTIONS + ANSWER_OPTIONS]:
        raise ModelError(f"In {path}, {misplaced[0]!r} belongs in the [fit] table. Move it there.")
    checked_table(str(path), top, ("format", "data", "model", "earlier", "fit", *_PLANNING))
    if "model" not in top:
        raise ModelError(
            f'{path} has no [model] table. Add one, with family = "weibull" or the like.'
        )
    options = checked_table("[data]", top.get("data", {}), ("file", "dataset", *READ_OPTIONS))
    source = _pop_source("[data]", options, file.parent)
    fit = checked_table("[fit]", top.get("fit", {}), FIT_OPTIONS + ANSWER_OPTIONS)
    if isinstance(fit.get("use_cycle"), dict):
        fit["use_cycle"] = schedule_from(fit["use_cycle"], file.parent)
    planning = {key: top[key] for key in _PLANNING if key in top}
    if not isinstance(planning.get("values", {}), dict):
        raise ModelError("[values] must be a table of the parameters' values.")
    earlier = _earlier_table(top.get("earlier", {}), file.parent)
    return ModelFile(from_plain(top["model"], file.parent), source, options, fit, planning, earlier)
