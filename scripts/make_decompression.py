"""Write the simulated stand-in for the decompression sickness data, which are not public.

The values are those of the simulation in Kannan and Kundu, "Simple step-stress models with a
cure fraction". That paper gives neither its time unit nor its scaling of the covariates. Here
the unit is 240 minutes, which matches its 7 failures in the first step, and each covariate is
scaled to [0, 1] over the range that it reports.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_crm as crm

TARGET = Path(__file__).parents[1] / "bayes_crm/data/bundled/decompression_simulated.csv"
RANGES = {"body_fat": (5.9, 29.9), "vo2_max": (1.9, 6.0), "age": (21, 43)}
SHAPES = np.array([2.6, 1.8])
RATES = np.array([0.22, 1.14])
INTERCEPT = -1.8
SLOPES = np.array([-4.0, 3.7, -0.2])


def generate() -> pd.DataFrame:
    """Return 40 simulated subjects: a change at 240 minutes, a lag of 110, a stop at 420."""
    rng = np.random.default_rng(0)
    low, high = np.array(list(RANGES.values())).T
    subjects = pd.DataFrame(rng.uniform(low, high, (40, 3)), columns=list(RANGES)).round(1)
    subjects["age"] = subjects["age"].round().astype(int)
    slopes = SLOPES / (high - low)
    model = crm.Model(steps=crm.Steps(at=[240]), lag=110, cure=" + ".join(RANGES))
    values = {
        "shape": SHAPES,
        "rate": RATES / 240**SHAPES,
        "logit_cure": [INTERCEPT - slopes @ low, *slopes],
    }
    truth = model.given(values)
    while True:  # keep the first run that has the real study's 7 early cases and 9 survivors
        data = truth.simulate(40, end=420, seed=rng, covariates=subjects)
        if (data["time"] <= 240).sum() == 7 and (data["event"] == 0).sum() == 9:
            return data.round({"time": 1})


if __name__ == "__main__":
    generate().to_csv(TARGET, index=False)
