"""From a new process to a first posterior summary of the bulbs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import bayes_crm
from benchmarks.race import Race, timed

OURS = """
import bayes_crm as crm
priors = {"shape": "Gamma(2, 1)", "rate": "Gamma(1, 10)"}
model = crm.Model(steps=crm.Steps(at=[96]), lag=8, priors=priors)
print(model.sample(crm.datasets.load("light_bulbs"), seed=1).summary().loc["shape[1]", "estimate"])
"""


def run_afresh(arguments: list[str], caches: str) -> str:
    """Return what a new Python prints, with the compilers' caches in one folder."""
    places = {
        "NUMBA_CACHE_DIR": f"{caches}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={caches}/pytensor",
    }
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | places,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout


def first_summary() -> Iterator[Race]:
    bulbs = Path(bayes_crm.__file__).parent / "data/bundled/light_bulbs.csv"
    plain = [str(Path(__file__).with_name("plain_pymc.py")), str(bulbs)]
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        for state, repeats in (("empty", 1), ("warm", 3)):
            our_time, ours = timed(partial(run_afresh, ["-c", OURS], one), repeats)
            their_time, theirs = timed(partial(run_afresh, plain, other), repeats)
            # 0.03 is four Monte Carlo errors of the difference.
            yield Race(
                f"New process, {state} caches",
                our_time,
                their_time,
                "s",
                2,
                abs(float(ours) - float(theirs)) < 0.03,
            )
