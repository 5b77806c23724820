"""Recovery and coverage of a lag's coefficients: of a formula, and of a lag for each change.

Name parts of the rows' names to run only those.
"""

import re
from typing import Any

import numpy as np
from scipy.stats import norm
from studies import ONE_CHAIN, checkpoint, header, options, row

import bayes_crm as crm

REPORTED_SEED = 28_000  # the intervals were developed on other seeds
END = 110
SIZES = (50, 200, 800)
SHAPE = 1.5


def truth(changes: list[int], hazards: list[float], form: str, **lags: list[float]) -> Any:
    """Return a Weibull whose steps have these hazards at time 50."""
    rates = np.array(hazards) / (SHAPE * 50 ** (SHAPE - 1))
    model = crm.Model(steps=crm.Steps(at=changes), shape="1", lag=form)
    return model.given({"shape": SHAPE, "rate": rates, **lags})


TESTS = {
    "A formula": truth([50], [0.005, 0.04], "x", log_lag=[np.log(15), 0.5]),
    "Each change": truth([20, 50], [0.005, 0.04, 0.005], "step", lag=[8, 20]),
}


def main() -> None:
    count, parts = options(__doc__, 50)
    header(
        "Coefficient", "Truth", "Units", "Method", "Median", "Median bounds", "Too high", "Too low"
    )
    for seed, (test, given) in enumerate(TESTS.items()):
        for n in SIZES:
            if not any(part in f"{test} {n}" for part in parts or [""]):
                continue
            found = crm.simulation_study(
                given,
                n,
                END,
                replicates=count,
                estimators=["mle", "bayes"],
                seed=REPORTED_SEED + 1000 * seed + n,
                checkpoint=checkpoint(re.sub(r"\W+", "_", f"lag {test} {n}")),
                covariates={"x": norm.ppf((np.arange(25) + 0.5) / 25)},
                **ONE_CHAIN,
            )
            for (method, name), line in found.iterrows():
                if "lag" in name:
                    row(
                        f"`{name}`",
                        f"{line['truth']:.3g}",
                        n,
                        {"mle": "MLE", "bayes": "Bayes"}[method],
                        f"{line['median']:.3g}",
                        f"{line['median_lower']:.3g} to {line['median_upper']:.3g}",
                        f"{line['too_high']:.0%}",
                        f"{line['too_low']:.0%}",
                    )
            if found["failed"].any():
                print(f"{found['failed'].max()} tests gave no fit.")


if __name__ == "__main__":
    main()
