"""How often a posterior's bound on survival is too high, and how often that goes unwarned."""

import warnings
from typing import Any

import numpy as np
from studies import END, ONE_CHAIN, TABLES, TIMES, design, header, percents, replicates, row

import bayes_crm as crm
from bayes_crm._support.progress import progress


def misses(truth: Any, n: int, seed: int) -> list[list[bool]]:
    """Return, for each time: too high; too high and unwarned; too high with the MLE's bound too."""
    data = truth.simulate(n, END, seed=seed)
    posterior = truth.model.sample(data, seed=seed, progressbar=False, **ONE_CHAIN)
    try:
        classical = truth.model.mle(data).survival(TIMES)["lower"].to_numpy()
    except crm.FitError:
        classical = np.ones(len(TIMES))
    found = []
    for time, true, other in zip(TIMES, truth.survival(TIMES), classical, strict=True):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            high = posterior.survival(time)["lower"][0] > true
        warned = any("so few failures" in str(warning.message) for warning in caught)
        found.append([high, high and not warned, high and not other <= true])
    return found


def main() -> None:
    count = replicates(__doc__, 1000)
    header("n", "Too high", "Too high, no warning", "Too high, with the MLE's bound too")
    for n in (25, 50, 100):
        shares = []
        for k in TABLES:
            truth, found = design(k), []
            with progress(f"Table {k}, n = {n}", count) as bar:
                for i in range(count):
                    found.append(misses(truth, n, 10**6 * k + i))
                    bar.update()
            shares.append(np.mean(found, axis=0))
        row(n, *(percents([worst]) for worst in np.max(shares, axis=(0, 1))))


if __name__ == "__main__":
    main()
