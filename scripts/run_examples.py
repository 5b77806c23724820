"""Run the examples in the guide and in the docstrings. With --write, store their new outputs."""

import argparse
import contextlib
import doctest
import io
import math
import re
import shlex
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot

from bayes_crm import FitWarning, cli

ROOT = Path(__file__).resolve().parents[1]
# An example's source, and then its output as far as a blank line or the end of its block.
EXAMPLE = re.compile(
    r"^(?P<indent> *)>>> (?P<source>.*\n(?: *\.\.\. .*\n)*)"
    r'(?P<output>(?:(?! *(?:>>>|```|"""|$)).*\n)*)',
    re.MULTILINE,
)
FILE = re.compile(r"^<!-- (\S+) -->\n```\w+\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^bayes-crm ((?:.*\\\n)*.*)", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def agree(found: str, stored: str) -> bool:
    """Compare outputs, allowing for the last figures, which differ between processors."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (found, stored))
    return ours[::2] == theirs[::2] and all(
        math.isclose(float(a), float(b), rel_tol=2e-3)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def run(text: str, names: dict[str, Any], faults: list[str]) -> str:
    """Return a text with fresh outputs, and add to `faults` those that have changed."""

    def refreshed(example: re.Match[str]) -> str:
        source = re.sub(r"(?m)^ *\.\.\. ", "", example["source"])
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed):
            exec(compile(source, "<example>", "single"), names)
        matplotlib.pyplot.close("all")
        lines = [
            line.rstrip() or doctest.BLANKLINE_MARKER for line in printed.getvalue().split("\n")
        ]
        output = textwrap.indent("".join(f"{line}\n" for line in lines[:-1]), example["indent"])
        if agree(output, example["output"]):
            return example[0]
        faults.append(f">>> {source}Stored:\n{example['output']}Now:\n{output}")
        return example[0].removesuffix(example["output"]) + output

    for name, content in FILE.findall(text):
        Path(name).write_text(content, encoding="utf-8")
    fresh = EXAMPLE.sub(refreshed, text)
    for command in COMMAND.findall(text):
        with contextlib.redirect_stdout(io.StringIO()):
            if cli.main([*shlex.split(command.replace("\\\n", " ")), "--quiet"]):
                faults.append(f"bayes-crm {command} failed.")
    return fresh


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("paths", nargs="*", type=Path)
    arguments = parser.parse_args()
    faults = list[str]()
    shared = dict[str, Any]()
    every = [
        *sorted((ROOT / "docs" / "guide").glob("*.md")),
        ROOT / "docs" / "evidence.md",
        *sorted(ROOT.glob("bayes_crm/**/*.py")),
    ]
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", FitWarning)
    run((ROOT / "docs" / "reference.rst").read_text(encoding="utf-8"), shared, faults)
    for path in [path.resolve() for path in arguments.paths] or every:
        if ">>>" in (text := path.read_text(encoding="utf-8")):
            print(path.relative_to(ROOT), flush=True)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                fresh = run(text, dict(shared) if path.suffix == ".py" else {}, faults)
            if arguments.write and fresh != text:
                path.write_text(fresh, encoding="utf-8")
    print(*faults, sep="\n")
    sys.exit(bool(faults) and not arguments.write)


if __name__ == "__main__":
    main()
