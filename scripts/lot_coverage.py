"""How bounds on a new lot's life cover with eight lots, and how they fail if lots are ignored.

Name parts of the rows' names to run only those.
"""

import re

import numpy as np
from studies import ONE_CHAIN, checkpoint, header, options, row

import bayes_crm as crm

CONSTANT = crm.Model(scale="log(volts) + (1|lot)")
STEPPED = CONSTANT.replace(steps=crm.Steps(at=[400, 600], volts=[2, 3, 4]), cumulative="exposure")
EIGHT_LOTS = {"lot": np.arange(8)}
TESTS = {  # the model, the lots' SD, the number of units and their covariates
    "Each lot at both stresses, sd 0.5": (
        CONSTANT,
        0.5,
        96,
        {"lot": np.arange(16) // 2, "volts": [2, 4] * 8},
    ),
    "Each lot at one stress, sd 0.25": (CONSTANT, 0.25, 96, EIGHT_LOTS | {"volts": [2, 4] * 4}),
    "Three steps, sd 0.25": (STEPPED, 0.25, 32, EIGHT_LOTS),
}


def fits(model: crm.Model) -> dict[str, tuple[crm.Model, str]]:
    return {
        "MLE": (model, "mle"),
        "Bayes": (model, "bayes"),
        "MLE, lots ignored": (model.replace(scale="log(volts)"), "mle"),
    }


def main() -> None:
    count, parts = options(__doc__, 1000)
    header("Test", "Fit", "B10 misses", "B50 misses", "No fit")
    for seed, (test, (right, sd, size, units)) in enumerate(TESTS.items()):
        truth = right.given({"shape": 2, "log_scale": [8, -2], "sd": sd})
        for fit, (model, estimator) in fits(right).items():
            if not any(part in f"{test} {fit}" for part in parts or [""]):
                continue
            found = crm.simulation_study(
                truth,
                size,
                800,
                replicates=count,
                estimators=[estimator],
                model=model,
                lives=[0.1, 0.5],
                at={"volts": 1.5},
                parameters=False,
                seed=seed,
                checkpoint=checkpoint(re.sub(r"\W+", "_", f"lots {test} {fit}")),
                covariates=units,
                **ONE_CHAIN,
            )
            misses = (100 * found[["too_high", "too_low"]]).to_numpy()
            row(
                test, fit, *(f"{high:.1f}/{low:.1f}" for high, low in misses), found["failed"].max()
            )


if __name__ == "__main__":
    main()
