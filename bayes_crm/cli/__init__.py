"""The `bayes-crm` command."""

import sys
from collections.abc import Callable, Sequence
from functools import partial

from bayes_crm._support.wording import rewording
from bayes_crm.cli.arguments import make_parser
from bayes_crm.errors import DataError, FitError, ModelError, collecting


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console may lack a column's accent
            stream.reconfigure(errors="backslashreplace")
    arguments = make_parser().parse_args(argv)
    translate: Callable[[str], str] = str
    try:
        from bayes_crm._support.progress import allowing
        from bayes_crm.cli.plan import run_plan
        from bayes_crm.cli.prior import run_prior
        from bayes_crm.cli.run import run
        from bayes_crm.cli.wording import in_command_terms, options_with_flags

        translate = partial(in_command_terms, options=options_with_flags(arguments))
        # Warnings are collected, since they are printed with the results.
        with collecting(), allowing(not arguments.quiet), rewording(translate):
            {"plan": run_plan, "prior": run_prior}.get(arguments.command, run)(arguments)
    except (DataError, ModelError, FitError, OSError) as error:
        print(f"bayes-crm: {translate(str(error))}", file=sys.stderr)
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
