"""The paper's formulas typed into PyMC. As a script, it summarises the bulbs' posterior."""

import logging
import sys
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

logging.getLogger("pymc").setLevel(logging.ERROR)


def sample(
    data: pd.DataFrame, change: float, lag: float | None, draws: int = 1000, chains: int = 4
) -> Any:
    """Sample the lagged Weibull; with no `lag`, that is unknown and so is a cure fraction."""
    t = data["time"].to_numpy()
    failed = data["event"].to_numpy()
    with pm.Model():
        shape = pm.Gamma("shape", 2, 1, size=2)
        rate = pm.Gamma("rate", 1, 10, size=2)
        length = pm.Uniform("lag", 0, 30) if lag is None else lag
        settled = change + length
        old = shape[0] * rate[0] * change ** (shape[0] - 1)
        new = shape[1] * rate[1] * settled ** (shape[1] - 1)
        bridge = old + (new - old) * (t - change) / length
        before = rate[0] * change ** shape[0]
        after = before + length * (old + new) / 2 + rate[1] * (t ** shape[1] - settled ** shape[1])

        def by_stretch(first: Any, middle: Any, last: Any) -> Any:
            return pm.math.switch(
                t <= change, first, pm.math.switch(pm.math.lt(t, settled), middle, last)
            )

        hazard = by_stretch(
            shape[0] * rate[0] * t ** (shape[0] - 1),
            bridge,
            shape[1] * rate[1] * t ** (shape[1] - 1),
        )
        total = by_stretch(
            rate[0] * t ** shape[0], before + (t - change) * (old + bridge) / 2, after
        )
        terms = failed * np.log(hazard) - total
        if lag is None:
            cure = pm.Beta("cure", 1, 1)
            terms = pm.math.switch(
                failed, np.log(1 - cure) + terms, np.log(cure + (1 - cure) * np.exp(-total))
            )
        pm.Potential("likelihood", terms.sum())
        return by_nutpie(draws, chains)


def by_nutpie(draws: int, chains: int = 4) -> Any:
    """Sample the current model."""
    return pm.sample(
        draws,
        tune=draws,
        chains=chains,
        cores=2,
        nuts_sampler="nutpie",
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )


if __name__ == "__main__":
    print(
        az.summary(sample(pd.read_csv(sys.argv[1]), 96, 8), round_to="none").loc["shape[0]", "mean"]
    )
