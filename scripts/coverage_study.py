"""How often each default 95% interval lies wholly above the truth, and wholly below it.

Name parts of designs' names, or "mle" or "bayes", to run only those.
"""

import re

import pandas as pd
from coverage_designs import DESIGNS
from studies import ONE_CHAIN, checkpoint, header, options, row

import bayes_crm as crm

ESTIMATORS = {"mle": "MLE", "bayes": "Bayes"}


def study(name: str, estimator: str, count: int) -> pd.DataFrame:
    truth, n, end, more = DESIGNS[name]
    return crm.simulation_study(
        truth,
        n,
        end,
        replicates=count,
        estimators=[estimator],
        parameters=False,
        seed=list(DESIGNS).index(name),
        checkpoint=checkpoint(re.sub(r"\W+", "_", f"coverage {name} {estimator}")),
        **more | ONE_CHAIN,
    ).loc[estimator]


def cells(found: pd.DataFrame) -> list[str]:
    """Return each answer's misses, in bold where they are off the aim, and its median bound."""
    misses = []
    for high, low in (100 * found[["too_high", "too_low"]]).round(9).to_numpy():
        text, on_aim = f"{high:.1f}/{low:.1f}", high <= 4.5 and 2 <= high + low <= 8
        misses.append(text if on_aim else f"**{text}**")
    ratios = found["median_lower"] / found["truth"]
    return [", ".join(misses), ", ".join(f"{ratio:.2g}" for ratio in ratios)]


def short(answer: str) -> str:
    if life := re.fullmatch(r"quantile\((.*)\)", answer):
        return f"B{100 * float(life[1]):g}"
    return answer.replace("survival", "S")


def main() -> None:
    count, parts = options(__doc__, 1000)
    estimators = [name for name in ESTIMATORS if name in parts] or list(ESTIMATORS)
    parts = [part for part in parts if part not in ESTIMATORS] or [""]
    titles = [f"{ESTIMATORS[e]} {what}" for e in estimators for what in ("misses", "bound/truth")]
    header("Test", "Answers", *titles, "No fit")
    tables: dict[str, list[pd.DataFrame]] = {estimator: [] for estimator in estimators}
    for name in (name for name in DESIGNS if any(part in name for part in parts)):
        found = [study(name, estimator, count) for estimator in estimators]
        for estimator, table in zip(estimators, found, strict=True):
            tables[estimator].append(table)
        answers = ", ".join(map(short, found[0].index))
        refused = sum(table["failed"].max() for table in found)
        row(name, answers, *(text for table in found for text in cells(table)), refused)
    header("Method", "Cells", "Too high, mean", "Too high, worst", "Too low, mean", "Within 92-98%")
    for estimator, each in tables.items():
        table = pd.concat(each)
        shares = table["too_high"].mean(), table["too_high"].max(), table["too_low"].mean()
        within = table["coverage"].round(9).between(0.92, 0.98).sum()
        row(ESTIMATORS[estimator], len(table), *(f"{100 * x:.1f}%" for x in shares), within)


if __name__ == "__main__":
    main()
