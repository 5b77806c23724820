"""Maximum likelihood with standard errors, against surpyval and lifelines."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayes_crm as crm
from benchmarks.race import Race, second_call

REGRESSION = crm.Model(scale="a + b + c", shape="a + b + c")


def regression_data(n: int) -> pd.DataFrame:
    units = pd.DataFrame(np.random.default_rng(0).normal(size=(n, 3)), columns=list("abc"))
    truth = {"log_shape": [0.4, 0.1, -0.1, 0.05], "log_scale": [2, 0.5, -0.3, 0.2]}
    return REGRESSION.given(truth).simulate(n, end=15, seed=1, covariates=units)


def _summary(model: crm.Model, data: pd.DataFrame) -> pd.DataFrame:
    return model.mle(data).summary(interval="wald")  # as the peers give it


def exposure() -> Iterator[Race]:
    from surpyval import WeibullAFT

    model = crm.Model(steps=crm.Steps(at=[10], volts=[1, 2]), cumulative="exposure", scale="volts")
    for n, target in ((100, 3), (10_000, 3), (200_000, 10)):
        data = model.given({"shape": 1.5, "log_scale": [4.2, -1.2]}).simulate(n, end=20, seed=1)
        time = data["time"].to_numpy()
        running = 1 - data["event"].to_numpy()
        late = np.flatnonzero(data["time"] > 10)
        spells = (
            np.append(np.arange(n), late),
            np.append(np.zeros(n), np.full(len(late), 10.0)),
            np.append(np.minimum(time, 10), time[late]),
            np.append(np.where(time > 10, 1, running), running[late]),
            np.append(np.ones(n), np.full(len(late), 2.0))[:, None],
        )
        their_time, theirs = second_call(partial(WeibullAFT.fit_tvc, *spells))
        our_time, ours = second_call(partial(_summary, model, data))
        scale, shape, slope = theirs.params
        agree = (
            (ours["estimate"] - [shape, np.log(scale), -slope]).abs() < 0.05 * ours["se"]
        ).all()
        yield Race(
            f"Cumulative exposure MLE, n = {n:,} (surpyval)",
            our_time,
            their_time,
            "s",
            target,
            agree,
        )


def regression() -> Iterator[Race]:
    from lifelines import WeibullAFTFitter

    for n in (10_000, 200_000):
        data = regression_data(n)
        their_time, theirs = second_call(
            partial(WeibullAFTFitter().fit, data, "time", "event", ancillary=True)
        )
        our_time, ours = second_call(partial(_summary, REGRESSION, data))
        order = [(name, term) for name in ("rho_", "lambda_") for term in ("Intercept", *"abc")]
        agree = (
            (ours["estimate"] - theirs.params_[order].to_numpy()).abs() < 0.05 * ours["se"]
        ).all()
        agree &= np.allclose(ours["se"], theirs.standard_errors_[order], rtol=1e-2)
        yield Race(
            f"Weibull regression MLE, n = {n:,} (lifelines)", our_time, their_time, "s", 2, agree
        )
