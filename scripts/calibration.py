"""Simulation-based calibration: a true value drawn from the prior has a uniform posterior rank.

Name samplers on the command line to run only their rows. Ten bins need only 19 draws from each
posterior, so each fit is one short chain, thinned until its draws are nearly independent.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from studies import header, options, row

import bayes_crm as crm
from bayes_crm._support.parallel import replicate

KEPT = 19
BINS = 10
TUNE = 150
THINNING = {"gibbs": 15, "nuts": 8, "slice": 8, "smc": 10, "auto": 10}
PRIORS = {"shape": "Gamma(12, 8)", "rate[1]": "Gamma(4, 12)", "rate[2]": "Gamma(4, 4)"}
PLAIN = crm.Model(steps=crm.Steps(at=[1]), lag=0.3, priors=PRIORS)
CURE = {"cure": "Beta(2, 8)", "lag": "Uniform(0, 0.8)"}
LAW = {"shape": "Gamma(4, 2)", "log_scale[Intercept]": "Normal(2, 0.5)"}
LAW["log_scale[volts]"] = "Normal(-1, 0.3)"
# A default prior takes its scale from the data, so no truth can be drawn from it. These gammas have
# shapes as small as the defaults', and so leave the same long tails.
LINEAR = {
    "base[1]": "Gamma(0.5, 2)",
    "slope[1]": "Gamma(0.5, 1)",
    "base[2]": "Gamma(0.14, 0.2)",
    "slope[2]": "Gamma(0.14, 0.2)",
}
WIDE_SHAPE = {"shape[2]": "Gamma(0.25, 0.2)"}
COVARIATE = {"logit_cure": "Normal(-1, 1)", "lag": CURE["lag"]}


class Design(NamedTuple):
    model: crm.Model
    draw: Callable[[np.random.Generator], dict[str, Any]]  # from the model's priors
    samplers: tuple[str, ...]
    n: int = 50
    covariates: dict[str, Any] | None = None


def two_steps(rng: np.random.Generator) -> dict[str, Any]:
    return {"shape": rng.gamma(12, 1 / 8, 2), "rate": rng.gamma(4, [1 / 12, 1 / 4])}


def cure_and_lag(rng: np.random.Generator) -> dict[str, float]:
    return {"cure": rng.beta(2, 8), "lag": rng.uniform(0, 0.8)}


def cured_steps(rng: np.random.Generator) -> dict[str, Any]:
    return two_steps(rng) | cure_and_lag(rng)


def linear_steps(rng: np.random.Generator) -> dict[str, Any]:
    base = rng.gamma([0.5, 0.14], [1 / 2, 1 / 0.2])
    slope = rng.gamma([0.5, 0.14], [1, 1 / 0.2])
    return {"base": base, "slope": slope} | cure_and_lag(rng)


def covariate_steps(rng: np.random.Generator) -> dict[str, Any]:
    values = two_steps(rng)
    values["shape"][1] = rng.gamma(0.25, 1 / 0.2)
    return values | {"logit_cure": rng.normal(-1, 1, 2), "lag": rng.uniform(0, 0.8)}


def law(rng: np.random.Generator) -> dict[str, Any]:
    return {"shape": rng.gamma(4, 1 / 2), "log_scale": rng.normal([2, -1], [0.5, 0.3])}


def cured_law(rng: np.random.Generator) -> dict[str, Any]:
    return law(rng) | cure_and_lag(rng)


def latent_law(rng: np.random.Generator) -> dict[str, Any]:
    shares = rng.dirichlet([1, 1, 1])
    return law(rng) | {f"weight[{volts + 1}]": share for volts, share in enumerate(shares)}


def long_lives(rng: np.random.Generator) -> dict[str, Any]:
    return {"sigma": rng.gamma(8, 1 / 4), "scale": rng.lognormal(6.5, 1)}


CURED = PLAIN.replace(lag="estimate", cure=True, priors=PRIORS | CURE)
WITH_COVARIATE = CURED.replace(cure="x", priors=PRIORS | WIDE_SHAPE | COVARIATE)
EXPOSURE = crm.Model(
    steps=crm.Steps(at=[1], volts=[1, 2]), cumulative="exposure", scale="volts", priors=LAW
)
DESIGNS = {
    "Known lag": Design(PLAIN, two_steps, ("gibbs",)),
    "Cure, unknown lag": Design(CURED, cured_steps, ("gibbs", "nuts", "slice", "smc")),
    "Weibull, a covariate on cure, long tails": Design(
        WITH_COVARIATE, covariate_steps, ("auto", "smc"), 40, {"x": [-1, 0, 1, 2]}
    ),
    "Generalized exponential, the same": Design(
        WITH_COVARIATE.replace(family="generalized_exponential"),
        covariate_steps,
        ("auto",),
        40,
        {"x": [-1, 0, 1, 2]},
    ),
    "Linear failure rate, cure, long tails": Design(
        crm.Model(
            "linear_failure_rate",
            steps=PLAIN.steps,
            lag="estimate",
            cure=True,
            priors=LINEAR | CURE,
        ),
        linear_steps,
        ("auto", "smc"),
        40,
    ),
    "A law, 20 units": Design(EXPOSURE, law, ("auto",), 20),
    "A law with cure and unknown lag": Design(
        EXPOSURE.replace(lag="estimate", cure=True, priors=LAW | CURE), cured_law, ("auto",)
    ),
    "Latent levels": Design(
        crm.Model(scale="volts", latent="volts", priors=LAW),
        latent_law,
        ("auto",),
        30,
        {"volts": [1, 2, 3, np.nan, np.nan, np.nan]},
    ),
    "Lognormal, few failures among 1,700": Design(
        crm.Model("lognormal", priors={"sigma": "Gamma(8, 4)", "scale": "LogNormal(6.5, 1)"}),
        long_lives,
        ("auto",),
        1700,
    ),
}


def ranks(design: Design, sampler: str, rng: np.random.Generator) -> dict[str, Any]:
    warnings.simplefilter("ignore", crm.FitWarning)  # a worker starts with the usual filters
    truth = design.model.given(design.draw(rng))
    thin = THINNING[sampler]
    data = truth.simulate(design.n, end=3, seed=rng, covariates=design.covariates)
    fit = design.model.sample(data, sampler, KEPT * thin, TUNE, 1, int(rng.integers(2**32)), False)
    found = (fit.draws[::thin] < truth.params).sum().to_dict()
    # Ranks of parameters alone would be uniform even if the data were ignored; this one is not.
    record = fit._record
    logliks = record.likelihood.pointwise(record.draws[::thin]).sum(axis=1)
    return found | {"log-likelihood": int(np.sum(logliks < truth.loglik(data))), "": fit.sampler}


def main() -> None:
    count, chosen = options(__doc__, 160)
    header("Model", "Runs by sampler", "p-value of uniform ranks")
    for name, design in DESIGNS.items():
        for sampler in (s for s in design.samplers if not chosen or s in chosen):
            outcomes, _ = replicate(partial(ranks, design, sampler), count, 1, f"{name}, {sampler}")
            found = [outcome["value"] for outcome in outcomes if "value" in outcome]
            ran = Counter(run.pop("") for run in found)
            cells = []
            for quantity in found[0]:
                bins = np.bincount(
                    [run[quantity] * BINS // (KEPT + 1) for run in found], None, BINS
                )
                cells.append(f"{quantity} {stats.chisquare(bins).pvalue:.2f}")
            row(name, ", ".join(f"{n} {s}" for s, n in ran.items()), ", ".join(cells))


if __name__ == "__main__":
    main()
