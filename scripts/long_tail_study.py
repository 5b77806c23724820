"""Whether the default sampler finds both tails of a linear failure rate, against quadrature.

Either term of base + slope·t can be near 0 if the other is large enough. Under gamma priors of a
small shape the posterior of their logs is then shaped like an L, with a long tail along each axis.
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayes_crm as crm
from bayes_crm.fits.posterior import Posterior

SHARES = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
# The true base and slope, the units, and the shape of both priors
TRUTHS = (
    (0.01, 1e-5, 15, 0.1),
    (0.002, 2e-4, 12, 0.1),
    (0.01, 2e-4, 40, 0.15),
    (0.005, 1e-4, 25, 0.2),
)
PRIOR_RATES = {"base": 0.1, "slope": 10}
CHANGE = 50
END = 150
CELLS = 1500
Exact = dict[str, np.ndarray]


def exact_quantiles(data: pd.DataFrame, start: float, alpha: float) -> Exact:
    """Return both terms' posterior quantiles for the step that begins at `start`."""
    late = data[data["time"] > start]
    time = late["time"].to_numpy()
    log_base = np.linspace(-14 / alpha, 0, CELLS)
    log_slope = np.linspace(-10 - 14 / alpha, -2, CELLS)
    base = np.exp(log_base)[:, None]
    slope = np.exp(log_slope)
    total = alpha * np.log(base * slope)
    total -= base * (PRIOR_RATES["base"] + np.sum(time - start))
    total -= slope * (PRIOR_RATES["slope"] + np.sum(time**2 - start**2) / 2)
    for failure in time[late["event"] == 1]:
        total += np.log(base + slope * failure)
    mass = np.exp(total - total.max())
    mass /= mass.sum()
    marginals = {"base": (mass.sum(axis=1), log_base), "slope": (mass.sum(axis=0), log_slope)}
    return {
        name + ("[2]" if start else ""): np.exp(np.interp(SHARES, own.cumsum() - own / 2, logs))
        for name, (own, logs) in marginals.items()
    }


def problems(seed: int) -> Iterator[tuple[crm.Model, pd.DataFrame, Exact]]:
    """Yield a test of each truth at constant stress, and one with a step."""
    for k, (base, slope, units, alpha) in enumerate(TRUTHS):
        priors = {name: f"Gamma({alpha}, {rate})" for name, rate in PRIOR_RATES.items()}
        model = crm.Model("linear_failure_rate", priors=priors)
        data = model.given({"base": base, "slope": slope}).simulate(units, END, seed + k)
        yield model, data, exact_quantiles(data, 0, alpha)
        model = crm.Model("linear_failure_rate", steps=crm.Steps(at=[CHANGE]), priors=priors)
        truth = model.given({"base": [base / 2, base], "slope": [slope / 2, slope]})
        data = truth.simulate(2 * units, END, seed + k)
        yield model, data, exact_quantiles(data, CHANGE, alpha)


def errors(fit: Posterior, exact: Exact) -> tuple[float, float]:
    """Return the largest error of a share below a quantile, and that in Monte Carlo errors."""
    ess = fit.summary().loc[list(exact), ["ess_bulk", "ess_tail"]].min(axis=1).to_numpy()
    shares = [(fit.draws[[name]].to_numpy() < own).mean(axis=0) for name, own in exact.items()]
    gaps = np.abs(shares - SHARES)
    return gaps.max(), (gaps / np.sqrt(SHARES * (1 - SHARES) / ess[:, None])).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026, help="not used in development")
    parser.add_argument("--rounds", type=int, default=10, help="of eight simulated tests")
    parser.add_argument("--fits", type=int, default=5, help="of each test")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", crm.FitWarning)
    found = []
    for k in range(arguments.rounds):
        for model, data, exact in problems(arguments.seed + k * len(TRUTHS)):
            for seed in range(arguments.fits):
                found.append(errors(model.sample(data, seed=seed, progressbar=False), exact))
        print(f"{k + 1} of {arguments.rounds} rounds", flush=True)
    gaps, scores = np.transpose(found)
    print(
        f"In {np.sum(scores > 4)} of {len(found)} fits a share is out by over 4 Monte Carlo "
        f"errors. The largest error is {scores.max():.1f} of those, and {gaps.max():.3f} in all."
    )


if __name__ == "__main__":
    main()
