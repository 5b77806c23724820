"""What the long studies share: the paper's designs, their options and Markdown output."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import bayes_crm as crm

# Kannan and Kundu, "Weibull step-stress model with a lagged effect": each table's change time
# and first shape. The lag ends at 25 and the test at 100.
TABLES = {1: (15, 2.0), 2: (15, 1.5), 3: (10, 2.0), 4: (10, 1.5)}
END = 100
TIMES = (8, 20, 50)  # before the change, inside the lag, and after it
ONE_CHAIN = {"chains": 1, "draws": 2000, "tune": 200}


def design(table: int) -> Any:
    """Return the true model of one of the paper's tables."""
    change, shape = TABLES[table]
    model = crm.Model(steps=crm.Steps(at=[change]), lag=25 - change)
    return model.given({"shape": [shape, 1], "rate": [1 / 200, 1 / 50]})


def options(about: str | None, default: int) -> tuple[int, list[str]]:
    """Return the number of replicates, and any parts to run alone, from the command line."""
    warnings.simplefilter("ignore", crm.FitWarning)  # the tables count them
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--replicates", type=int, default=default)
    arguments = parser.parse_args()
    return arguments.replicates, arguments.parts


def replicates(about: str | None, default: int) -> int:
    """Return the number of replicates asked for on the command line."""
    return options(about, default)[0]


def checkpoint(name: str) -> Path:
    """Return where a study keeps its replicates. Delete results/ to start afresh."""
    Path("results").mkdir(exist_ok=True)
    return Path("results") / f"{name}.jsonl"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
