"""From empty caches, the bulbs' PyMC model built, compiled and sampled, four ways.

As a script, it does one of them and prints the seconds and the first shape's mean.
"""

import sys
import tempfile
import time
from collections.abc import Iterator

import bayes_crm as crm
from benchmarks.race import Race
from benchmarks.startup import run_afresh

WAYS = ("build(named=True)", "build()", "CumulativeRisk")


def _sample(way: str) -> tuple[float, float]:
    from benchmarks.plain_pymc import by_nutpie, pm, sample

    data = crm.datasets.load("light_bulbs")
    steps = crm.Steps(at=[96])
    priors = {"shape": "Gamma(2, 1)", "rate": "Gamma(1, 10)"}
    began = time.perf_counter()
    if way == "CumulativeRisk":
        with pm.Model():
            shape = pm.Gamma("shape", 2, 1, size=2)
            rate = pm.Gamma("rate", 1, 10, size=2)
            seen = {"observed": data["time"], "event": data["event"]}
            crm.CumulativeRisk("time", steps=steps, lag=8, shape=shape, rate=rate, **seen)
            trace = by_nutpie(1000)
    elif way in WAYS:
        with crm.Model(steps=steps, lag=8, priors=priors).build(data, named="named" in way):
            trace = by_nutpie(1000)
    else:
        trace = sample(data, 96, 8)
    return time.perf_counter() - began, float(trace.posterior["shape"][..., 0].mean())


def _cold(way: str) -> list[float]:
    with tempfile.TemporaryDirectory() as caches:
        return list(map(float, run_afresh(["-m", __name__, way], caches).split()))


def races() -> Iterator[Race]:
    their_time, theirs = _cold("by hand")
    for way in WAYS:
        our_time, ours = _cold(way)
        yield Race(
            f"`{way}`, empty caches", our_time, their_time, "s", 0.8, abs(ours - theirs) < 0.03
        )


if __name__ == "__main__":
    print(*_sample(sys.argv[1]))
