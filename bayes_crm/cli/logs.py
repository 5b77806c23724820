"""Read the logs that flags name."""

import argparse
import re
from pathlib import Path
from typing import Any

from bayes_crm.errors import DataError, ModelError, collecting, warn
from bayes_crm.output.model_file import LOG_OPTIONS
from bayes_crm.spec.ramps import Ramps
from bayes_crm.spec.steps import Steps

LOG_FLAGS = ("ramps_file", "steps_file", "use_cycle")


def _flag(option: str) -> str:
    return {"stresses": "--log-stress", "unit": "--unit"}.get(option, f"--log-{option}")


def log_options(arguments: argparse.Namespace, unit: str | None) -> dict[str, Any]:
    """Return the options of `Ramps.read`. A log's times are turned into the data's `unit`."""
    flags = {name: getattr(arguments, f"log_{name}", None) for name in LOG_OPTIONS}
    options = {name: value for name, value in flags.items() if value is not None}
    if options and not any(getattr(arguments, flag, None) for flag in LOG_FLAGS):
        raise ModelError(
            f"{_flag(next(iter(options)))} needs --ramps-file, --steps-file or --use-cycle. For a "
            "log that a model file names, give the option there."
        )
    if "stresses" in options:
        options["stresses"] = dict(options["stresses"])
    return {"unit": unit} | options


def _with_log_flags(message: str) -> str:
    """Name a log's options by their own flags, or they would be taken for those of the data."""
    message = re.sub(rf"\b({'|'.join(LOG_OPTIONS)})=", lambda m: f"{_flag(m[1])} ", message)
    return re.sub(r"(--[\w-]+) (?=[ .,])", r"\1", message)


def read_log(flag: str, path: str, options: dict[str, Any]) -> Ramps | Steps:
    """Return the schedule in the log that one of `LOG_FLAGS` names."""
    try:
        with collecting() as assumed:
            schedule = (Steps if flag == "steps_file" else Ramps).read(Path(path), **options)
    except DataError as error:
        raise DataError(f"In the log {path}: {_with_log_flags(str(error))}") from None
    warn(map(_with_log_flags, assumed))
    return schedule
