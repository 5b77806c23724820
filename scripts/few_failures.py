"""How often a posterior's bound on survival is too high, and how often that goes unwarned."""

import warnings

import numpy as np
from studies import END, ONE_CHAIN, TABLES, TIMES, design, header, percents, replicates, row
from tqdm.auto import trange

import bayes_crm as crm


def misses(table: int, n: int, seed: int) -> list[list[bool]]:
    """Return, for each time: too high; too high and unwarned; too high with the MLE's bound too."""
    truth = design(table)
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
        shares = [
            np.mean([misses(k, n, 10**6 * k + i) for i in trange(count, leave=False)], axis=0)
            for k in TABLES
        ]
        row(n, *(percents([worst]) for worst in np.max(shares, axis=(0, 1))))


if __name__ == "__main__":
    main()
