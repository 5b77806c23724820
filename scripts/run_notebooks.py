"""Run every notebook from top to bottom. With --write, store the new outputs."""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
WARNING = re.compile(r"^\S+\.py:\d+: (FitWarning: .*)$", re.MULTILINE)


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Drop progress bars; of standard error keep the fits' warnings, without their paths."""
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in (output for output in cell.outputs if output.get("name") == "stderr"):
            output.text = "".join(f"{line}\n" for line in WARNING.findall(output.text))
        cell.outputs = [
            output
            for output in cell.outputs
            if output.get("text") != ""
            and "nutpie" not in output.get("data", {}).get("text/html", "")
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("paths", nargs="*", type=Path)
    arguments = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # under any but the kernel's own, no picture is stored
    for path in arguments.paths or sorted((ROOT / "notebooks").glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder)
        tidy(notebook)
        if any(
            place in nbformat.writes(notebook)
            for place in (str(ROOT) + "/", sys.prefix + "/", folder)
        ):
            sys.exit(f"{path.name} shows a path of this machine.")
        if arguments.write:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
