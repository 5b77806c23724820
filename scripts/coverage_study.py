"""How often the default one-sided 95% lower bound on B10 in use is too high, on random designs.

It also scores the 95% intervals of the lag and the cure fraction. Each design's tests are kept in
results/, so the same command resumes, and prints the tables once all are there.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from random_designs import Design, draw
from studies import header, row

import bayes_crm as crm

REPORTED_SEED = 2026  # the defaults were developed on other seeds
TESTS_IN_FULL = 40  # a design's first tests, which give the width and an MLE's intervals
METHODS = {"mle": "MLE", "bayes": "Bayes"}
SAMPLING = {"chains": 1, "draws": 400, "tune": 200, "progressbar": False}


def fit_test(design: Design, method: str, seed: int) -> Any:
    data = design.simulate(seed)
    if method == "mle":
        return design.model.mle(data, progressbar=False)
    return design.model.sample(data, seed=seed, **SAMPLING)


def in_full(fit: Any, design: Design) -> dict[str, Any]:
    """Return the bound on B10, and the intervals of any lag and cure fraction."""
    found = {"bound": fit.quantile(0.1, at=design.use, side="lower")["lower"][0]}
    if scored := [name for name in ("lag", "cure") if name in fit.params]:
        found |= fit.summary().loc[scored, ["lower", "upper"]].T.to_dict("list")
    return found


def bound_if_needed(fit: Any, design: Design, truth: float) -> dict[str, Any]:
    """Return an MLE's bound on B10; NaN if the estimate shows that it cannot be too high."""
    if fit.quantile(0.1, at=design.use, interval="wald")["estimate"][0] < truth:
        return {"bound": np.nan}
    return {"bound": fit.quantile(0.1, at=design.use, side="lower")["lower"][0]}


def one_test(design: Design, method: str, number: int, test: int, truth: float) -> dict[str, Any]:
    """Simulate and fit one test of a design, and return what is scored."""
    try:
        fit = fit_test(design, method, 1000 * number + test)
    except (crm.FitError, crm.DataError) as error:
        return {"refused": str(error)}
    if method == "mle" and test >= TESTS_IN_FULL:
        return bound_if_needed(fit, design, truth)
    return in_full(fit, design)


def one_design(arguments: argparse.Namespace, method: str, number: int) -> dict[str, Any]:
    """Return a design's facts and its tests, from its file if that has them."""
    warnings.simplefilter("ignore", crm.FitWarning)
    path = Path("results") / f"coverage_{arguments.seed}_{method}_{number}.json"
    if path.exists():
        kept = json.loads(path.read_text())
    else:
        design = draw(arguments.seed, number)
        truth = float(np.squeeze(design.truth.quantile(0.1, at=design.use)))
        kept = {"facts": design.facts, "truth": truth, "tests": []}
    if todo := range(len(kept["tests"]), arguments.tests):
        design = draw(arguments.seed, number)
        kept["tests"] += [one_test(design, method, number, test, kept["truth"]) for test in todo]
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(kept))
    return kept | {"tests": kept["tests"][: arguments.tests]}


def score(kept: dict[str, Any]) -> dict[str, Any]:
    """Return one design's facts, with the percentages of its bounds and intervals that miss."""
    fits = pd.DataFrame([test for test in kept["tests"] if "bound" in test])
    first = kept["tests"][:TESTS_IN_FULL]
    bounds_for_width = [test["bound"] for test in first if "bound" in test]
    scores = {
        "too high": 100 * np.mean(fits["bound"] > kept["truth"]),
        "width": np.median(bounds_for_width) / kept["truth"],
        "refused": len(kept["tests"]) - len(fits),
    }
    for name in {"lag", "cure"} & set(fits):
        lower, upper = np.array(fits[name].dropna().tolist()).T
        scores[f"{name} too high"] = 100 * np.mean(lower > kept["facts"][name])
        scores[f"{name} too low"] = 100 * np.mean(upper < kept["facts"][name])
    return kept["facts"] | scores


def kinds(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the groups of designs that get a row of their own."""
    is_stepped = table["schedule"].str.endswith("steps")
    return {
        "Constant stress": table["schedule"] == "constant",
        "Steps, cumulative exposure": is_stepped & (table["cumulative"] == "exposure"),
        "Steps, cumulative risk": is_stepped & (table["cumulative"] == "risk"),
        "Ramps and cycles": table["schedule"].isin(["ramps", "cycles"]),
        "Estimated lag": table["lag too high"].notna(),
        "Cure": table["cure"] > 0,
        "Inspections": table["inspected"],
        "Two failure modes": table["modes"] > 1,
        "Under 10 expected failures": table["failures"] < 10,
        **{f"`{name}`": table["family"] == name for name in sorted(set(table["family"]))},
    }


def print_bounds(tables: dict[str, pd.DataFrame]) -> None:
    header("Method", "Too high, mean", "Designs at 8% or less", "Worst", "Bound/truth", "No fit")
    for method, table in tables.items():
        high = table["too high"].round(9)
        row(
            METHODS[method],
            f"{high.mean():.1f}%",
            f"{(high <= 8).sum()} of {len(high)}",
            f"{high.max():.1f}%",
            f"{table['width'].median():.2f}",
            table["refused"].sum(),
        )
    titles = [f"{METHODS[m]} {what}" for m in tables for what in ("mean, worst", "bound/truth")]
    header("Designs", "Number", *titles)
    for name, members in kinds(table).items():
        cells = []
        for part in (table[members] for table in tables.values()):
            cells.append(f"{part['too high'].mean():.1f}%, {part['too high'].max():.1f}%")
            cells.append(f"{part['width'].median():.2f}")
        row(name, members.sum(), *cells)


def print_intervals(tables: dict[str, pd.DataFrame]) -> None:
    header("Interval of", "Designs", "Method", "Too high", "Too low", "Worst coverage")
    for title, name, is_present in (
        ("a lag", "lag", True),
        ("a lag that is truly 0", "lag", False),
        ("the cure fraction", "cure", True),
    ):
        for method, table in tables.items():
            part = table[(table[name] > 0) == is_present].dropna(subset=f"{name} too high")
            high, low = part[f"{name} too high"], part[f"{name} too low"]
            shares = high.mean(), low.mean(), 100 - (high + low).max()
            row(title, len(part), METHODS[method], *(f"{share:.1f}%" for share in shares))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--designs", type=int, default=150)
    parser.add_argument("--tests", type=int, default=200)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    tables = {}
    with ProcessPoolExecutor(arguments.processes) as pool:
        for method in arguments.methods:
            found = pool.map(partial(one_design, arguments, method), range(arguments.designs))
            tables[method] = pd.DataFrame(map(score, found))
            tables[method].to_csv(f"results/coverage_{arguments.seed}_{method}.csv")
    print_bounds(tables)
    print_intervals(tables)


if __name__ == "__main__":
    main()
