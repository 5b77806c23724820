"""A message in the command's terms: --shape 1 for shape='1', and --prior for priors=."""

import argparse
import re
import shlex
from collections.abc import Collection
from pathlib import Path

from bayes_crm.cli.arguments import make_parser
from bayes_crm.lifetime.families import PARAMETERS
from bayes_crm.output.model_file import READ_OPTIONS

_PHRASES = {
    r"model\.sample\(data\)": "--method bayes",
    r"model\.mle\(data\)": "--method mle",
    r"model\.prior\(data\)": "bayes-crm prior DATA",
    r" to read\(\)": "",
    r"see fit\.warnings": "see the fit's other warnings",
    r"(steps=)?Steps\(at=\[…\]\)": "--change-at",
    r"Steps\(at=\[…\], (\w+)=\[…\]\)": r"--change-at … --stress \1=…",
    r"\b(ks_test|bayes_factor|predictive_check|loo)\(\)": r"Python's \1()",
    # The arguments of these calls are flags, so only they are kept.
    r"\bModel\((\w+=[^(),]*)\)": r"\1",
    r"\bread\(…, ([^()]*)\)": r"\1",
}
_SWITCHES = {"event": "--all-failed", "competing": "--competing", "cure": "--cure"}
_TIMES = {"at": "--change-at", "time": "--ramp-at"}  # where their value is a list
_RENAMED = {"at": "use", "priors": "prior"}
_QUOTED = r"""'[^']*'|"[^"]*\""""
_OPTION = re.compile(
    # Quoted text, such as a column's name or a prior's key, and a whole call are left as they are.
    rf"(?<!\w)(?:{_QUOTED})|\b(?:Steps|Ramps|Model|replace)\((?:[^()]|\([^()]*\))*\)"
    r"|(?<![\w-])(?P<name>\w+)="
    rf"(?P<value>{_QUOTED}|True|False|\d+(?:\.\d+)?\b|\{{[^{{}}]*\}}|\[[^\[\]]*\]|…|(?=[\s.,;:)]|$))"
    r"(?P<comma>,(?= \w+=))?"
)
_ENTRY = re.compile(rf"({_QUOTED}): ({_QUOTED}|[^,{{}}]+)")


def _unquoted(value: str) -> str:
    return value[1:-1] if re.fullmatch(_QUOTED, value) else value


def _argument(value: str) -> str:
    """Return a value as a shell takes it. An ellipsis stands for the user's own value."""
    return value if "…" in value else shlex.quote(value)


def _spelt(name: str, value: str) -> str:
    """Return one option, with any value, as flags."""
    if value == "True" and name in _SWITCHES:
        return _SWITCHES[name]
    if name == "priors" and _unquoted(value) == "vague":
        return "--priors vague"
    if name in _TIMES and value.startswith("["):
        return f"{_TIMES[name]} {value[1:-1].replace(',', '')}"
    if name in PARAMETERS and value == "1":  # a fixed value, where --shape 1 would estimate one
        return f"--{name} 1.0"
    if value.startswith("{"):
        values = [f"{_unquoted(key)}={_unquoted(item)}" for key, item in _ENTRY.findall(value)]
    elif value.startswith("["):
        values = list(map(_unquoted, re.findall(rf"{_QUOTED}|[^\s,]+", value[1:-1])))
    else:
        values = [_unquoted(value)] if value else []
    flag = f"--{_RENAMED.get(name, name).replace('_', '-')}"
    return " ".join(f"{flag} {_argument(each)}" for each in values) or flag


def options_with_flags(arguments: argparse.Namespace) -> set[str]:
    """Return the Python options that a message should name by their flags."""
    if arguments.command == "demo":  # its advice is for the same fit by `bayes-crm fit`
        arguments = make_parser().parse_args(["fit", "light_bulbs"])
    names = set(vars(arguments)) - {"command", "source"}
    if "use" in names:
        names.add("at")
    if Path(arguments.source or "").suffix.lower() == ".toml":
        # A model file spells these as Python does, for its logs and its earlier test too.
        names -= set(READ_OPTIONS)
    return names


def in_command_terms(message: str, options: Collection[str]) -> str:
    """Return a message with flags in place of Python's calls and of some `options`."""

    def spelt(found: re.Match[str]) -> str:
        if found["name"] not in options:
            return found[0]
        # Options with values are to be copied together, and a shell takes no comma between them.
        comma = "" if found["value"] else found["comma"] or ""
        return _spelt(found["name"], found["value"]) + comma

    if "family" in options:  # `bayes-crm plan` has no flags for a model
        for phrase, words in _PHRASES.items():
            message = re.sub(phrase, words, message)
    return _OPTION.sub(spelt, message)
