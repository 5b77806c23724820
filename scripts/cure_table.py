"""The design of Table 4 of the cure fraction paper, with covariates uniform on [0, 1].

Time is in units of 240 minutes: the change is at 1, the lag is 100/240 and the stop 420/240.
"""

import numpy as np
import pandas as pd
from make_decompression import INTERCEPT, RANGES, RATES, SHAPES, SLOPES
from studies import checkpoint, header, replicates, row

import bayes_crm as crm

PUBLISHED = {
    40: "0.6723 0.3871 0.0671 0.3928 0.7129 1.3154 1.4116 0.0723",
    80: "0.3817 0.2011 0.0401 0.1987 0.3610 0.6578 0.7750 0.0411",
    120: "0.2218 0.1254 0.0251 0.1310 0.2454 0.4516 0.4519 0.0218",
    160: "0.2013 0.1045 0.0222 0.0967 0.1810 0.3331 0.3843 0.0202",
    200: "0.1319 0.0798 0.0156 0.0861 0.1452 0.2512 0.2815 0.0114",
}


def covariates(n: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(n).random((n, 3)), columns=list(RANGES))


def main() -> None:
    count = replicates(__doc__, 1000)
    model = crm.Model(steps=crm.Steps(at=[1]), lag=100 / 240, cure=" + ".join(RANGES))
    truth = model.given({"shape": SHAPES, "rate": RATES, "logit_cure": [INTERCEPT, *SLOPES]})
    header("n", "", *truth.params.index[:4], "Intercept", *RANGES, "No estimate")
    row("", "truth", *(f"{value:g}" for value in truth.params), "")
    for n, printed in PUBLISHED.items():
        table = crm.simulation_study(
            truth,
            n,
            420 / 240,
            replicates=count,
            covariates=covariates(n),
            seed=n,
            checkpoint=checkpoint(f"cure_{n}"),
        )
        row(
            n, "median", *(f"{value:.3g}" for value in table["median"]), count - table["used"].min()
        )
        row("", "root MSE", *(f"{value:.3g}" for value in table["rmse"]), "")
        row("", "published", *printed.split(), "")
    many = truth.simulate(200_000, 420 / 240, seed=1, covariates=covariates(200_000))
    errors = model.mle(many).se * np.sqrt(200_000 / 200)
    row(200, "large-sample error", *(f"{value:.2g}" for value in errors), "")


if __name__ == "__main__":
    main()
