"""Answers under a long repeated log of stress, and plots of start-stop rows, at two sizes each."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import bayes_crm as crm

PROFILES = {
    "warm": crm.Steps(at=[500], kelvin=[345, 360]),
    "hot": crm.Steps(at=[200], kelvin=[365, 380]),
}
ROWS_A_UNIT = 4


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _log(size: int) -> crm.Ramps:
    """Return hourly temperatures with a season, a day and noise, as a cycle."""
    hours = np.arange(size + 1.0)
    kelvin = 320 - 15 * np.cos(2 * np.pi * hours / size) + 8 * np.sin(2 * np.pi * hours / 24)
    noise = np.random.default_rng(1).normal(0, 2, len(hours))
    return crm.Ramps(time=hours, kelvin=kelvin + noise).repeat()


def _start_stop(size: int) -> pd.DataFrame:
    """Return rows in which each unit has a history of its own."""
    rng = np.random.default_rng(1)
    stop = rng.uniform(5, 30, (size // ROWS_A_UNIT, ROWS_A_UNIT)).cumsum(axis=1)
    event = np.zeros(stop.shape, dtype=int)
    event[:, -1] = rng.random(len(stop)) < 0.7
    table = {
        "id": np.arange(len(stop)).repeat(ROWS_A_UNIT),
        "start": np.pad(stop[:, :-1], ((0, 0), (1, 0))).ravel(),
        "stop": stop.ravel(),
        "event": event.ravel(),
        "volts": rng.uniform(1, 3, size),
    }
    return crm.read(table, time="stop", entry="start", serial="id")


def _under_logs() -> Iterator[tuple[str, float]]:
    model = crm.Model(steps=PROFILES, shape="1", scale="arrhenius(kelvin)")
    data = model.given({"shape": 2, "log_scale": [-16.4, 0.7]}).simulate(60, 900, seed=1)
    fits = {"MLE": model.mle(data), "posterior": model.sample(data, seed=1)}
    fits["MLE"].survival(100)  # loads the compiled loop
    for size in (480, 20_000):
        log = _log(size)
        under = f"under a repeated log of {size:,} rows"
        for name, fit in fits.items():
            yield f"B10 life {under}, {name}", _seconds(partial(fit.quantile, 0.1, steps=log))
    mean_life = partial(fits["MLE"].mean_life, steps=log)
    yield f"Mean life {under}, MLE", _seconds(mean_life)


def _plots() -> Iterator[tuple[str, float]]:
    from matplotlib.figure import Figure

    model = crm.Model(scale="volts")
    for size in (1000, 2000):
        posterior = model.sample(_start_stop(size), seed=1)
        plot = partial(posterior.plot_survival, ax=Figure().subplots())
        yield f"`plot_survival` of a posterior, {size:,} start-stop rows", _seconds(plot)


def rows() -> Iterator[tuple[str, float]]:
    """Yield each piece of work with its seconds of CPU time."""
    yield from _under_logs()
    yield from _plots()
