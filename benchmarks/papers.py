"""The papers' own models, each sampled with every default."""

import time
import tomllib
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import bayes_crm as crm
from benchmarks.race import Row

MODELS = Path(__file__).parents[1] / "models"
FAMILIES = ("weibull", "linear_failure_rate", "generalized_exponential")
COVARIATES = ("body_fat", "vo2_max", "age")
LEAST_ESS = 1000
MOST_R_HAT = 1.01
LEAST_RATIO = 0.1  # of the first row's ESS a second
COLUMNS = ("Model", "Sampler", "Least ESS", "R-hat", "CPU seconds", "ESS a second, over the first")


class Result(NamedTuple):
    sampler: str
    ess: float  # the least of any parameter, bulk or tail
    r_hat: float
    seconds: float  # of processor time, on all threads together

    @property
    def rate(self) -> float:
        return self.ess / self.seconds


def cases() -> Iterator[tuple[str, crm.Model, pd.DataFrame]]:
    """Yield the cure paper's Tables 1 and 3, with the lag estimated, and the model files."""
    data = crm.datasets.load("decompression_simulated")
    subsets = [subset for size in range(4) for subset in combinations(COVARIATES, size)]
    for family in FAMILIES:
        for subset in subsets:
            formula = " + ".join(subset)
            model = crm.Model(
                family, steps=crm.Steps(at=[240]), lag="estimate", cure=formula or True
            )
            yield f"{family}, cure ~ {formula or 1}", model, data
    for path in sorted(MODELS.glob("*.toml")):
        source = tomllib.loads(path.read_text(encoding="utf-8")).get("data")
        if source is not None:  # a plan has none
            yield path.name, crm.Model.from_file(path), crm.datasets.load(source["dataset"])


def measure(model: crm.Model, data: pd.DataFrame) -> Result:
    """Time a second call. The first, a short one, fills the caches."""
    model.sample(data, draws=10, tune=10, seed=0, progressbar=False)
    start = time.process_time()
    fit = model.sample(data, seed=1, progressbar=False)
    seconds = time.process_time() - start
    table = fit.summary()
    ess = table[["ess_bulk", "ess_tail"]].to_numpy().min()
    return Result(fit.sampler, ess, table["r_hat"].to_numpy().max(), seconds)


def rows() -> Iterator[Row]:
    first = None
    for name, model, data in cases():
        result = measure(model, data)
        first = first or result
        ratio = result.rate / first.rate
        targets = {
            f"an ESS of {LEAST_ESS:,}": result.ess >= LEAST_ESS,
            f"an R-hat of {MOST_R_HAT}": result.r_hat <= MOST_R_HAT,
            f"{LEAST_RATIO} of the first row's ESS a second": ratio >= LEAST_RATIO,
        }
        cells = (
            name,
            result.sampler,
            f"{result.ess:,.0f}",
            f"{result.r_hat:.3f}",
            f"{result.seconds:.2f}",
            f"{ratio:.2f}",
        )
        misses = [f"{name}: {target}" for target, reached in targets.items() if not reached]
        yield Row(cells, misses, required=True)
