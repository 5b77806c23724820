"""A fit to ramps, and life under a daily cycle, against surpyval's `CovariatePath`."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import bayes_crm as crm
from benchmarks.race import Race, second_call

ENDS = {"fast": 100, "slow": 400}  # of ramps from 0 to 50 volts
SHARES = [0.01, 0.1, 0.5]
AGES = [200.0, 1000.0, 3000.0]


def races() -> Iterator[Race]:
    from surpyval import CovariatePath, ItemLifetime, SurpyvalData, WeibullAFT

    ramps = {name: crm.Ramps(time=[0, end], volts=[0, 50]) for name, end in ENDS.items()}
    paths = {name: CovariatePath.from_points([0, end], [0, 50]) for name, end in ENDS.items()}
    model = crm.Model(steps=ramps, cumulative="exposure", scale="volts")
    for n in (100, 1000):
        data = model.given({"shape": 1.5, "log_scale": [9, -0.15]}).simulate(n, seed=1)
        items = [
            ItemLifetime(i, observed=time, time_varying_covariates=paths[profile])
            for i, time, profile in data[["time", "profile"]].itertuples()
        ]
        their_time, theirs = second_call(partial(WeibullAFT.fit, SurpyvalData.from_items(items)))
        our_time, ours = second_call(partial(model.mle, data))
        if n == 100:
            small = theirs
            our_small = ours
        scale, shape, slope = theirs.params
        same = {"shape": shape, "log_scale": [np.log(scale), -slope]}
        agree = ((ours.params - model.given(same).params).abs() < 0.05 * ours.se).all()
        yield Race(f"Ramp MLE, n = {n:,} (surpyval)", our_time, their_time, "s", 10, agree)

    day = {"time": [0, 12, 24], "volts": [0, 8, 0]}
    path = CovariatePath.from_points(*day.values(), period=24)
    their_time, their_lives = second_call(partial(theirs.qf_tvc, SHARES, path))
    cycle = crm.Ramps(**day).repeat()
    our_time, lives = second_call(partial(model.given(same).quantile, SHARES, steps=cycle))
    agree = np.allclose(lives, their_lives, 1e-7)
    yield Race("Three lives under a daily cycle (surpyval)", our_time, their_time, "s", 10, agree)

    their_time, their_band = second_call(partial(small.cb_tvc, AGES, path, method="lr"))
    with warnings.catch_warnings(action="ignore", category=crm.FitWarning):  # it extrapolates
        band = partial(our_small.survival, AGES, steps=cycle, interval="likelihood")
        our_time, our_band = second_call(band)
    agree = np.allclose(our_band[["lower", "upper"]], their_band, atol=1e-3)
    work = "Likelihood-ratio bounds at three ages under it (surpyval)"
    yield Race(work, our_time, their_time, "s", 10, agree)
