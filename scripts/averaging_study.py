"""How often a one-sided 95% lower bound in use is too high, when the family is not known.

The truth is one of three candidate families. The bounds on B1 and B10 are those of the right
family, of the family with the greatest weight, of the average and of the envelope. Each design's
tests are kept in results/, so the same command resumes.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from coverage_study import METHODS, fit_test
from random_designs import FAMILIES, SCHEDULES, Design, draw
from studies import header, row

import bayes_crm as crm
from bayes_crm.spec.other_family import in_family

REPORTED_SEED = 2612  # the method was developed on other seeds
CANDIDATES = ("weibull", "lognormal", "loglogistic")
LIVES = {"B1": 0.01, "B10": 0.1}
TESTS = 4  # of each design
BOUNDS = {
    "right": "Right family",
    "best": "Greatest weight",
    "average": "Average",
    "envelope": "Envelope",
}


def among(chances: dict[str, float], names: tuple[str, ...]) -> dict[str, float]:
    return {name: chances[name] / sum(chances[each] for each in names) for name in names}


def quick_design(seed: int, number: int) -> Design:
    """Return a design at constant stress or in steps, with one mode, no cure and no unknown lag."""
    families = among(FAMILIES, CANDIDATES)
    schedules = among(SCHEDULES, ("constant", "steps"))
    designs = (draw(seed, 100 * number + attempt, families, schedules) for attempt in count())
    return next(
        d for d in designs if not (d.model.cure or d.model.competing or d.model.lag == "estimate")
    )


def one_test(design: Design, method: str, seed: int) -> dict[str, Any]:
    """Fit the three families to one simulated test, and return the bounds on each life."""
    fits = {}
    for family in CANDIDATES:
        model = crm.Model(**in_family(design.model._spec, family))
        try:
            fits[family] = fit_test(design._replace(model=model), method, seed)
        except (crm.FitError, crm.DataError) as error:
            return {"refused": str(error)}
    average = crm.average_models(**fits)
    table = average.by_member.quantile(list(LIVES.values()), at=design.use, side="lower")
    bounds = table.groupby("model")["lower"].agg(list).to_dict()
    bounds |= {"right": bounds[design.model.family], "best": bounds[average.weights.idxmax()]}
    return {
        "bounds": bounds,
        "criterion": average.criterion,
        "truth_ruled_out": design.model.family in average.ruled_out,
    }


def one_design(seed: int, method: str, number: int) -> dict[str, Any]:
    """Return a design's facts and its tests, from its file if there is one."""
    warnings.simplefilter("ignore", crm.FitWarning)
    path = Path("results") / f"averaging_{seed}_{method}_{number}.json"
    if not path.exists():
        design = quick_design(seed, number)
        truth = np.ravel(design.truth.quantile(list(LIVES.values()), at=design.use))
        tests = [one_test(design, method, 1000 * number + test) for test in range(TESTS)]
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps({"facts": design.facts, "truth": list(truth), "tests": tests}))
    return json.loads(path.read_text())


def scores(designs: list[dict[str, Any]]) -> pd.DataFrame:
    """Return a row for each fitted test and life, with each bound over the truth."""
    rows = [
        {"design": number, "life": life, "family": design["facts"]["family"]}
        | {name: test["bounds"][name][k] / design["truth"][k] for name in BOUNDS}
        for number, design in enumerate(designs)
        for test in design["tests"]
        if "bounds" in test
        for k, life in enumerate(LIVES)
    ]
    return pd.DataFrame(rows)


def cell(table: pd.DataFrame, bound: str) -> str:
    """Return the share too high, its standard error between designs, and the relative width."""
    too_high = table[bound] > 1
    residuals = (too_high - too_high.mean()).groupby(table["design"]).sum()
    error = np.sqrt((residuals**2).sum()) / len(table)
    ratio = (table[bound] / table["right"]).median()
    return f"{100 * too_high.mean():.1f} ± {100 * error:.1f} ({ratio:.2f})"


def print_tables(found: dict[str, list[dict[str, Any]]]) -> None:
    header("Fit", "Truth", "Life", "Tests", *BOUNDS.values())
    for method, designs in found.items():
        table = scores(designs)
        is_weibull = table["family"] == "weibull"
        for truth, part in {"Weibull": table[is_weibull], "other": table[~is_weibull]}.items():
            for life, rows in part.groupby("life"):
                row(METHODS[method], truth, life, len(rows), *(cell(rows, b) for b in BOUNDS))
        for life, rows in table.groupby("life"):
            row(METHODS[method], "all", life, len(rows), *(cell(rows, b) for b in BOUNDS))
    header("Fit", "Designs", "No fit", "Truth ruled out", "Weights")
    for method, designs in found.items():
        tests = pd.DataFrame([test for design in designs for test in design["tests"]])
        refused = tests["bounds"].isna().sum()
        criteria = tests["criterion"].value_counts().to_dict()
        row(METHODS[method], len(designs), refused, tests["truth_ruled_out"].sum(), criteria)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--designs", type=int, default=65)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    numbers = range(arguments.designs)
    with ProcessPoolExecutor(arguments.processes) as pool:
        found = {
            method: list(pool.map(partial(one_design, arguments.seed, method), numbers))
            for method in arguments.methods
        }
    print_tables(found)


if __name__ == "__main__":
    main()
