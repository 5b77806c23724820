"""The `bayes-crm` command."""

import re
import sys
from collections.abc import Sequence

from bayes_crm.cli.arguments import make_parser
from bayes_crm.errors import DataError, FitError, ModelError, collecting

_FLAGS = (
    "time|event|failed|count|entry|last_ok|right_truncation|cause|profile|serial|failures|on_test|"
    "withdrawn|suspensions|shipped|in_service|as_of|dayfirst|yearfirst|unit|sheet|encoding|"
    "decimal|latent|truncation|use"
)


def _with_flags(message: str) -> str:
    """Add how the Python options that a message names are spelt here."""
    named = dict.fromkeys(re.findall(rf"\b({_FLAGS})=", message))
    spelt = [f"{name}= is --{name.replace('_', '-')}" for name in named]
    if "event=True" in message:
        spelt.append("event=True is --all-failed")
    if "Steps(at=" in message:
        spelt.append("Steps(at=…) is --change-at")
    return message + (f"\nOn the command line, {'; '.join(spelt)}." if spelt else "")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console may lack a column's accent
            stream.reconfigure(errors="backslashreplace")
    arguments = make_parser().parse_args(argv)
    try:
        from bayes_crm._support.progress import allowing
        from bayes_crm.cli.plan import run_plan
        from bayes_crm.cli.run import run

        with collecting(), allowing(not arguments.quiet):  # warnings are printed with the results
            (run_plan if arguments.command == "plan" else run)(arguments)
    except (DataError, ModelError, FitError, OSError) as error:
        print(f"bayes-crm: {_with_flags(str(error))}", file=sys.stderr)
        return 1
    except MemoryError:
        print(
            "bayes-crm: out of memory. Ask for fewer draws, or merge rows with counts.",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        print("bayes-crm: interrupted. No file is left half written.", file=sys.stderr)
        return 130
    return 0
