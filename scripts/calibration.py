"""Simulation-based calibration: a true value drawn from the prior has a uniform posterior rank.

The coverage of intervals on the paper's designs comes from lagged_tables.py.
"""

import warnings
from functools import partial

import numpy as np
from scipy import stats
from studies import header, replicates, row

import bayes_crm as crm
from bayes_crm._support.parallel import replicate
from bayes_crm.fits.fit import record_of

PRIORS = {"shape": "Gamma(12, 8)", "rate[1]": "Gamma(4, 12)", "rate[2]": "Gamma(4, 4)"}
PLAIN = crm.Model(steps=crm.Steps(at=[1]), lag=0.3, priors=PRIORS)
MODELS = {
    "Known lag": PLAIN,
    "Cure, unknown lag": PLAIN.replace(
        lag="estimate", cure=True, priors=PRIORS | {"cure": "Beta(2, 8)", "lag": "Uniform(0, 0.8)"}
    ),
}
KEPT, THIN, BINS = 99, 15, 10


def ranks(model: crm.Model, sampler: str, rng: np.random.Generator) -> dict[str, int]:
    values = {"shape": rng.gamma(12, 1 / 8, 2), "rate": rng.gamma(4, [1 / 12, 1 / 4])}
    if model.lag == "estimate":
        values |= {"cure": rng.beta(2, 8), "lag": rng.uniform(0, 0.8)}
    warnings.simplefilter("ignore", crm.FitWarning)  # a worker starts with the usual filters
    truth = model.given(values)
    data = truth.simulate(50, end=3, seed=rng)
    fit = model.sample(
        data, sampler=sampler, draws=KEPT * THIN, tune=300, chains=1, seed=int(rng.integers(2**32))
    )
    found = (fit.draws[::THIN] < truth.params).sum().to_dict()
    # Ranks of parameters alone would be uniform even if the data were ignored; this one is not.
    record = record_of(fit)
    logliks = record.likelihood.pointwise(record.draws[::THIN]).sum(axis=1)
    return found | {"log-likelihood": int(np.sum(logliks < truth.loglik(data)))}


def main() -> None:
    count = replicates(__doc__, 500)
    header("Model", "Sampler", "Runs", "p-value of uniform ranks")
    for name, model in MODELS.items():
        for sampler in ("gibbs", "nuts"):
            outcomes, _ = replicate(partial(ranks, model, sampler), count, 1, f"{name}, {sampler}")
            found = [outcome["value"] for outcome in outcomes if "value" in outcome]
            cells = []
            for quantity in found[0]:
                bins = np.bincount(
                    [run[quantity] * BINS // (KEPT + 1) for run in found], minlength=BINS
                )
                cells.append(f"{quantity} {stats.chisquare(bins).pvalue:.2f}")
            row(name, sampler, len(found), ", ".join(cells))


if __name__ == "__main__":
    main()
